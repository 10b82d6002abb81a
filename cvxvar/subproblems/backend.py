"""The protocol between subproblems and solvers."""

import time
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..model.core import Rows
from ..numerics.arrays import Array
from ..options.solvers import Choice


class Status(Enum):
    OPTIMAL = auto()
    FEASIBLE = auto()  # a point, without proof that it is the best
    INFEASIBLE = auto()
    UNBOUNDED = auto()  # from a backend: unbounded or infeasible
    CUT_OFF = auto()  # proven not to beat the cutoff
    STOPPED = auto()  # at a limit, with a bound but no point
    FAILED = auto()


class OutOfTime(Exception):
    """Unwinds an algorithm at its deadline."""


class SolverFailure(Exception):
    """Unwinds an algorithm when a solver cannot go on."""


@dataclass
class Context:
    """What all subproblems of a solve share."""

    solver: Any = None  # None for the built-in route
    deadline: float = np.inf  # on the clock of time.monotonic
    troubles: set[str] = field(default_factory=set)  # solver failures, for the message
    nodes: int | None = None  # a limit on the branching over integer columns in each solve
    choices: tuple[Choice, ...] = ()  # the solvers that the user named, with their options
    rough: bool = False  # whether a few digits will do, for a step that only proposes a point

    def options_for(self, name: str) -> dict[str, Any]:
        return next((choice.options for choice in self.choices if choice.solver == name), {})

    def remaining(self) -> float:
        """Seconds left. Raises when there are none."""
        seconds = self.deadline - time.monotonic()
        if seconds <= 0:
            raise OutOfTime
        return seconds

    @property
    def expired(self) -> bool:
        return time.monotonic() >= self.deadline

    def expire(self) -> None:
        """Stop all work that runs under this context."""
        self.deadline = -np.inf

    def within(self, share: float) -> "Context":
        """A context that ends after this share of the time that is left."""
        return replace(self, deadline=time.monotonic() + share * self.remaining())

    def __reduce__(self) -> tuple[Any, ...]:
        """Another machine has another clock, so it is sent the time that is left."""
        return _received, (self.solver, self.deadline - time.monotonic(), self.troubles, self.nodes, self.choices)


def _received(solver: Any, seconds: float, *rest: Any) -> Context:
    return Context(solver, time.monotonic() + seconds, *rest)


_NOTHING = np.zeros(0)


class Answer(NamedTuple):
    """A solver's answer. Multipliers are positive at a lower limit and negative at an upper one."""

    status: Status
    z: Array = _NOTHING
    value: float = np.inf
    bound: float = -np.inf
    row_duals: Array = _NOTHING
    column_duals: Array = _NOTHING
    cone_duals: Array = _NOTHING

    @property
    def found(self) -> bool:
        return self.status is Status.OPTIMAL or self.status is Status.FEASIBLE


INFEASIBLE = Answer(Status.INFEASIBLE, bound=np.inf)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C in a MILP, with what it had found."""

    def __init__(self, answer: Answer) -> None:
        super().__init__()
        self.answer = answer


class Backend(Protocol):
    """A core that can be edited and solved again. Rows and columns are numbered in the order they were added."""

    def add_columns(self, count: int, lower: float) -> None: ...

    def add_rows(self, rows: Rows) -> None: ...

    def delete_rows(self, rows: Array) -> None: ...

    def set_floors(self, rows: Array, lower: Array) -> None:
        """Change rows that have no upper limit. Minus infinity switches one off."""

    def set_bounds(self, columns: Array, lower: Array, upper: Array) -> None: ...

    def set_cost(self, columns: Array, cost: Any) -> None: ...

    def solve(self, nodes: int | None = None) -> Answer:
        """`nodes` limits the branching on integer columns."""
