"""The solver that a user names, and the keywords of cvxpy's own solve."""

import difflib
import warnings
from collections.abc import Collection
from functools import cache
from typing import Any, NamedTuple

import clarabel
import cvxpy as cp
import highspy

from ..cvxpy_private import Solver
from ..errors import OptionError, unknown

_UNSUPPORTED = {
    "gp": "Write the model in the logarithms of its variables.",
    "qcp": "Write a ratio as it is, or solve with plain cvxpy.",
    "nlp": "Solve with plain cvxpy.",
    "requires_grad": "The dual values give the objective's local derivatives.",
}
_IDLE = ("bibtex", "solver_verbose")  # they only change what cvxpy prints
KEYWORDS = ("solver_path", "solver_opts", *_UNSUPPORTED, *_IDLE)


class Choice(NamedTuple):
    """A solver with its options."""

    solver: Any  # a name, or an instance of cvxpy's `Solver`
    options: dict[str, Any]

    @property
    def name(self) -> str:
        return self.solver if isinstance(self.solver, str) else str(self.solver.name())

    @property
    def built_in(self) -> bool:
        return self.solver in ("CLARABEL", "HIGHS")


def chosen(keywords: dict[str, Any], extra: dict[str, Any], ours: Collection[str]) -> tuple[Choice, ...]:
    """The solvers to try in turn. `extra` are the keywords that are not among `ours`, which only a solver can own."""
    for keyword, cure in _UNSUPPORTED.items():
        if keywords.get(keyword):
            raise OptionError(f'method="cvxvar" does not take {keyword}=True. {cure}')
    solver, path, options = keywords.get("solver"), keywords.get("solver_path"), keywords.get("solver_opts") or {}
    if not isinstance(options, dict):
        raise OptionError(f"solver_opts must be a dict of the named solver's options, not {options!r}.")
    if path is None:
        if solver is None and options:
            raise OptionError("solver_opts needs the solver that they are for. Name it with solver=.")
        path = [] if solver is None else [solver]
    elif solver is not None or not isinstance(path, list | tuple) or not path:
        raise OptionError("solver_path must be a list of solvers or (solver, options) pairs, in place of solver=.")
    pairs: list[Any] = [entry if isinstance(entry, tuple) and len(entry) == 2 else (entry, {}) for entry in path]
    return tuple(_checked(name, dict(own) | options, extra, ours) for name, own in pairs)


def _checked(solver: Any, options: dict[str, Any], extra: dict[str, Any], ours: Collection[str]) -> Choice:
    if not isinstance(solver, Solver) or type(solver).__module__.startswith("cvxpy."):
        solver = str(solver.name() if isinstance(solver, Solver) else solver).upper()
        if solver not in ("CLARABEL", "HIGHS") and solver not in _installed():
            raise unknown("or not installed solver", solver, _installed())
    options = options | extra
    options |= options.pop("highs_options", {}) if solver == "HIGHS" else {}
    options.pop("use_quad_obj", None)
    choice = Choice(solver, options)
    for name, value in options.items():
        misspelt = name in extra and not choice.built_in and difflib.get_close_matches(name, ours, cutoff=0.85)
        if refusal := "it is not one of its options" if misspelt else _refusal(choice, name, value):
            near = difflib.get_close_matches(name, [*ours, *_known_options(choice)], n=1)
            hint = f" Did you mean {near[0]!r}?" if near and near[0] != name else ""
            raise OptionError(f"Unknown option {name}={value!r} for cvxvar or {choice.name}: {refusal}.{hint}")
    return choice


def _refusal(choice: Choice, name: str, value: Any) -> str | None:
    """Why the solver does not take this option, which is found out on a tiny problem."""
    if choice.solver == "HIGHS":
        if name == "threads":
            return "HiGHS cannot change its threads once it has run, so pass threads= to the solve"
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        return None if highs.setOptionValue(name, value) != highspy.HighsStatus.kError else "HiGHS refuses it"
    try:
        if choice.solver == "CLARABEL":
            setattr(clarabel.DefaultSettings(), name, value)
        else:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                x = cp.Variable()
                cp.Problem(cp.Minimize(x), [x >= 1]).solve(solver=choice.solver, **{name: value})
    except (TypeError, ValueError, AttributeError, KeyError, OverflowError) as error:
        return str(error).rstrip(".")
    except cp.SolverError:  # it took the option, and stopped at the limit that it sets
        return None
    return None


def _known_options(choice: Choice) -> list[str]:
    return dir(clarabel.DefaultSettings()) if choice.solver == "CLARABEL" else []


@cache
def _installed() -> list[str]:
    return cp.installed_solvers()
