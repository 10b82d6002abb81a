"""Every use of a name that cvxpy keeps private or has deprecated."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import cvxpy as cp
from cvxpy.atoms.atom import Atom

from .errors import relying_on

_relying = partial(relying_on, "cvxpy", "1.6 to 1.9")

with _relying():
    from cvxpy.lin_ops.lin_utils import ID_COUNTER
    from cvxpy.problems.problem import SolverStats
    from cvxpy.reductions.complex2real.canonicalizers import CANON_METHODS as COMPLEX_RULES
    from cvxpy.reductions.solution import Solution
    from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL
    from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC
    from cvxpy.reductions.solvers.solver import Solver

__all__ = ["CLARABEL", "COMPLEX_RULES", "SOLVER_MAP_CONIC", "Solver"]


class OwnAtom(Atom):
    """The base of cvxvar's atoms. It answers cvxpy's private hooks from two methods of its own."""

    def gradients(self, values: list[Any]) -> list[Any]:
        """For each argument, the gradient at these values, or None."""
        return [None] * len(values)

    def current_value(self) -> Any:
        """At the variables' values, or None if they have none."""
        return super()._value_impl()

    def _grad(self, values: list[Any]) -> list[Any]:
        return self.gradients(values)

    def _value_impl(self) -> Any:
        return self.current_value()


def gradients_of(atom: Atom, values: list[Any]) -> list[Any]:
    with _relying():
        method = atom._grad
    return method(values)


def domain_of(atom: Atom) -> list[cp.Constraint]:
    """The atom's own, without those of its arguments."""
    with _relying():
        method = atom._domain
    return method()


def is_nonpos(constraint: cp.Constraint) -> bool:
    """Whether it is a `NonPos`, a class that cvxpy is retiring."""
    return type(constraint).__name__ == "NonPos"


def frozen(expr: cp.Expression) -> cp.Expression:
    """A copy for `numeric`, in which Parameters among the atom's settings, such as huber's M, keep their values."""
    settings = {
        name: cp.Constant(setting.value)
        for name, setting in vars(expr).items()
        if isinstance(setting, cp.Expression) and setting.is_constant() and setting.parameters()
    }
    twin = object.__new__(type(expr))  # cvxpy's own copy rebuilds the atom, and shares its Parameters
    vars(twin).update(vars(expr) | settings)
    return twin


def forget_canonical_forms(nodes: Iterable[Any]) -> None:
    """cvxpy caches them under ids. A deep copy gets new ids and keeps the old forms, on which its compiler aborts."""
    for node in nodes:
        for name in [name for name in vars(node) if name.startswith("_lazy") and name.endswith("canonical_form")]:
            vars(node).pop(name, None)


def highest_id() -> int:
    with _relying():
        return int(ID_COUNTER.count)


def reserve_ids(highest: int) -> None:
    """Make cvxpy's next ids exceed this one. Objects from another process bring ids that may lie ahead."""
    ID_COUNTER.count = max(highest_id(), highest + 1)


def stacked_variable(data: dict[str, Any], variable: cp.Variable) -> tuple[int, Any, Any]:
    """Of a compiled problem: this variable's first column, and the positions of the booleans and of the integers."""
    with _relying():
        program = data["param_prob"]
        return program.var_id_to_col[variable.id], program.x.boolean_idx, program.x.integer_idx


@contextmanager
def restoring_values(variables: list[cp.Variable]) -> Iterator[None]:
    """Put the variables' values back afterwards, without cvxpy's checks and conversions."""
    with _relying():
        saved = [variable._value for variable in variables]
    try:
        yield
    finally:
        for variable, value in zip(variables, saved):
            variable._value = value


def set_outcome(problem: cp.Problem, status: str, primal: dict[int, Any], dual: dict[int, Any], result: Any) -> None:
    """As `Problem.unpack_results` would, which is not used because it warns of inaccuracy at every unproven point."""
    seconds, iterations = result.solve_time, len(result.history)
    problem._status, problem._value = status, result.value
    statistics = {cp.settings.SOLVE_TIME: seconds, cp.settings.NUM_ITERS: iterations}
    problem._solution = Solution(status, result.value, primal, dual, statistics)
    problem._solver_stats = SolverStats("CVXVAR", seconds, None, iterations, result)
    with _relying():
        if problem.status != status or problem.solution.opt_val is not result.value:
            raise AttributeError("Problem no longer keeps its outcome in _status and _solution")


def accept_in_solver_path(problem: cp.Problem) -> None:
    """For the function that cvxpy calls. Under a `solver_path`, cvxpy raises unless the status equals "optimal"."""
    if _is_solver_path(sys._getframe(2)):
        problem._status = _Accepted(problem)


def _is_solver_path(frame: Any) -> bool:
    return frame.f_code.co_name == "_solve_solver_path" and "OPTIMAL" in frame.f_code.co_names  # older ones take any


class _Accepted(str):
    """A status that equals "optimal" for that one comparison, and for no one else."""

    problem: cp.Problem

    def __new__(cls, problem: cp.Problem) -> "_Accepted":
        status = super().__new__(cls, problem.status)
        status.problem = problem
        return status

    def __eq__(self, other: object) -> bool:
        if not _is_solver_path(sys._getframe(1)):
            return str(self) == other
        self.problem._status = str(self)
        return True

    def __hash__(self) -> int:
        return hash(str(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)
