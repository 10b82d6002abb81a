"""What all steps of a solve share: the solver, the clock, and the count of work."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .solvers import Choice


class OutOfTime(Exception):
    """Unwinds an algorithm at its deadline."""


class OutOfWork(OutOfTime):
    """Unwinds one step of an algorithm when it has done the work that it was allowed."""


@dataclass
class Work:
    """Counted from sizes, never from the clock, in units of about a millisecond."""

    done: float = 0.0
    limit: float = np.inf
    setup: float = 0.0  # the part of `done` that would have been the same for any target

    @property
    def left(self) -> float:
        return self.limit - self.done

    def set_up(self, units: float) -> None:
        self.done, self.setup = self.done + units, self.setup + units

    @contextmanager
    def within(self, units: float) -> Iterator[None]:
        """The block ends early once it has done so many."""
        before, self.limit = self.limit, min(self.limit, self.done + units)
        try:
            with suppress(OutOfWork):
                yield
        finally:
            self.limit = before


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
    rough: bool = False  # whether a few digits and an unchecked bound will do, for a step that only proposes a point
    work: Work = field(default_factory=Work)

    def options_for(self, name: str) -> dict[str, Any]:
        return next((choice.options for choice in self.choices if choice.solver == name), {})

    def remaining(self) -> float:
        """Seconds left. Raises when there are none, or when the step's work is done."""
        seconds = self.deadline - time.monotonic()
        if seconds <= 0:
            raise OutOfTime
        if self.work.left <= 0:
            raise OutOfWork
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
