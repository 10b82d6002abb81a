"""The options of a solve, checked."""

import difflib
import numbers
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import cvxpy as cp

from .errors import OptionError


@dataclass(frozen=True)
class Options:
    """See `cvxvar.solve`. `settings` holds the keywords that belong to one algorithm."""

    algorithm: str | Callable[..., None] = "auto"
    time_limit: float | None = None
    gap: float = 1e-4
    restarts: int | None = None
    seed: int = 0
    warm_start: bool = False
    solver: str | None = None
    verbose: bool = False
    executor: Executor | None = None
    threads: int | None = None
    settings: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.time_limit is not None:
            require_number("time_limit", self.time_limit, "a positive number of seconds, or None", lambda x: x > 0)
            if self.time_limit == float("inf"):
                object.__setattr__(self, "time_limit", None)
        require_number("gap", self.gap, "a fraction of 0 or more, such as 0.01 for 1%", lambda x: 0 <= x < float("inf"))
        if self.restarts is not None:
            require_count("restarts", self.restarts)
        if self.threads is not None:
            require_count("threads", self.threads)
        require_count("seed", self.seed, least=0)
        require_executor(self.executor)
        object.__setattr__(self, "solver", _routed(self.solver))


def require_number(name: str, value: Any, wanted: str, valid: Callable[[Any], bool]) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not valid(value):
        raise OptionError(f"{name} must be {wanted}, not {value!r}.")


def require_count(name: str, value: Any, least: int = 1) -> None:
    require_number(
        name, value, f"a whole number, {least} or more", lambda x: isinstance(x, numbers.Integral) and int(x) >= least
    )


def require_executor(executor: Any) -> None:
    if executor is not None and not hasattr(executor, "submit"):
        raise OptionError(f"executor must be a concurrent.futures.Executor, not {executor!r}.")


def unknown(kind: str, name: Any, known: Iterable[str]) -> OptionError:
    """The error for a name that is not known, with the nearest that is."""
    known = sorted(known)
    near = difflib.get_close_matches(str(name), known, n=1)
    hint = f"Did you mean {near[0]!r}? " if near else ""
    return OptionError(f"Unknown {kind} {name!r}. {hint}The choices are {', '.join(known)}.")


@cache
def _installed() -> list[str]:
    return cp.installed_solvers()


def _routed(solver: Any) -> str | None:
    """None for the built-in route, which naming either of its two solvers also gets."""
    name = str(solver).upper()
    if solver is None or name in ("CLARABEL", "HIGHS"):
        return None
    if name not in _installed():
        raise unknown("or not installed solver", name, _installed())
    return name
