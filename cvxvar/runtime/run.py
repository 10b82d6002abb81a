"""What an algorithm reports to: the incumbent, the bound and the history of one solve."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.answer import Answer
from ..model.model import Model, Point
from ..model.objective import Objective
from ..model.presolve import FarLimits
from ..numerics import tolerances
from ..numerics.arrays import Array, padded
from ..numerics.folds import CrossFit
from ..result import Progress, percent
from .context import Context
from .options import Options

if TYPE_CHECKING:
    from ..lowering.recovery import Recovery

_HISTORY = 5000  # entries; a longer history is thinned
_RESERVE = 8  # earlier incumbents, kept in case verification rejects the best


class Settled(Exception):
    """Unwinds an algorithm once the problem is proven infeasible or unbounded, or a point optimal."""


class Outgrown(Exception):
    """Unwinds an algorithm when a feasible point passes a limit that was set aside as too far to matter."""


class Run:
    """The state of one solve. Values and bounds are the Model's: scaled, and lower is better.

    Attributes
    ----------
    options
        The solve's options.
    context
        What `Subproblem` needs: the solver and the deadline.
    rng
        The seeded NumPy generator for all random choices.
    starts
        Points that the user or a study suggests starting from. They need not be feasible.
    best
        The best point offered so far, with `z`, `value`, `violation` and `feasible`; or None.
    """

    def __init__(
        self,
        model: Model,
        options: Options,
        objective: Objective | None = None,
        began: float | None = None,
        far: FarLimits | None = None,
        margins: Sequence[int] = (),
        recovery: "Recovery | None" = None,
    ) -> None:
        self.model, self.options, self.objective = model, options, objective or Objective()
        self.began = time.monotonic() if began is None else began
        self.context = Context(options.solver, self.began + (options.time_limit or np.inf), choices=options.solvers)
        self.rng = np.random.default_rng(options.seed)
        self.starts: list[Array] = []
        self.runners_up: list[Array] = []  # other good points of the latest search, for a later one to breed from
        self.neighbours: list[Array] = []  # good points of similar problems, which stand in for the CVaR start
        self.best: Point | None = None
        self.incumbents: deque[Point] = deque(maxlen=_RESERVE)
        self.bound, self.unbounded = -np.inf, False
        self.ray: tuple[Array, Array] | None = None  # two points of it, if unbounded
        self.far, self.recovery = far, recovery
        self.margins = list(margins)  # the columns that hold the margins of strict inequalities
        self.margin_binds = False  # whether better points were found without those
        self.beyond: Array | None = None  # a point that passed one of those
        self.duals: Answer | None = None  # of the convex subproblem that the best point solves
        self.searched = False  # whether the incumbent comes from a whole search, which need not be repeated
        self.by_milp = False  # whether targets go to a MILP alone, which then also looks for the best point
        self.partial_bounds = True  # whether a bound short of a proof is of any use
        self.method = ""  # the name of the heuristic or bound that is at work
        self.announced = self.began  # when a line of progress was last printed
        self.crossfit: CrossFit | None = None
        self.history: list[Progress] = []
        self.notes: list[str] = []
        self.stopped: str | None = None  # why the algorithm did not end by itself
        self.interrupted = False
        self.parent: Run | None = None
        self.lift: Callable[[Array], Array | None] | None = None  # to the parent's columns, if they are others
        self.on_bound: Callable[[float], None] | None = None

    @property
    def value(self) -> float:
        """The incumbent's objective; infinite without a feasible point."""
        return self.best.value if self.best is not None and self.best.feasible else np.inf

    @property
    def near(self) -> Array | None:
        """The best point so far, feasible or not."""
        return None if self.best is None else self.best.z

    def near_in(self, model: Model) -> Array | None:
        """The same in a model that has more columns."""
        return None if self.best is None else padded(self.best.z, model.core.size)

    @property
    def target(self) -> float:
        """A bound at or above this proves the incumbent."""
        return self.objective.target(self.value, self.options.gap)

    def user_value(self, value: float) -> float:
        """A value or a bound in the units and the sense of the user's objective."""
        return self.objective.user(value)

    def value_of(self, expression: Any, z: Array) -> Any:
        """The value of one of the user's variables or expressions at a point. No variable is changed."""
        assert self.recovery is not None
        return self.recovery.value_of(expression, z)

    def offer(self, z: Array, answer: Answer | None = None) -> Point:
        """Report an iterate. It is checked against the model, recorded, and kept if it is the best so far.

        `answer` is that of a `Solution` with this point, whose multipliers become the dual values.
        """
        if self.parent is not None and self.lift is None:
            self.parent.offer(z)
        point = self.model.assess(z)
        if self.model.core.violation(point.z) > tolerances.CORE or not np.isfinite(point.value):
            return point._replace(violation=np.inf)
        improved = point.beats(self.best)
        if improved and point.feasible and self.far is not None and self.far.passed(point.z):
            self.beyond = point.z
            raise Outgrown
        if improved:
            self.best, self.duals = point, answer if answer is not None and answer.column_duals.size else None
            if point.feasible:
                self.incumbents.append(point)
        if (
            improved
            and self.parent is not None
            and self.lift is not None
            and (lifted := self.lift(point.z)) is not None
        ):
            self.parent.offer(lifted)
        self._record(improved)
        return point

    def prefer(self, z: Array) -> bool:
        """Make this point the answer if it is feasible, whatever its objective."""
        before = self.best, self.duals, self.incumbents
        self.best, self.duals, self.incumbents = None, None, deque(maxlen=_RESERVE)
        if not (feasible := self.offer(z).feasible):
            self.best, self.duals, self.incumbents = before
        return feasible

    def prove(self, bound: float) -> None:
        """Report that no feasible point has a lower objective than this; infinity if there is none."""
        if bound > self.bound:
            self.bound = bound
            self._record(True)
            if self.on_bound is not None:
                self.on_bound(bound)

    def prove_unbounded(self, ray: Callable[[], tuple[Array, Array] | None] | None) -> None:
        """Report an unbounded restriction by its solution's `ray`, which is checked on the user's problem."""
        points, size = None if ray is None else ray(), self.model.core.size
        self.ray, self.unbounded = None if points is None else (points[0][:size], points[1][:size]), True
        raise Settled

    def check(self) -> None:
        """End the algorithm if the time is up or nothing is left to find."""
        if self.bound >= self.target:
            raise Settled
        self.context.remaining()

    @contextmanager
    def branch(self, model: Model, restriction: bool) -> Iterator["Run"]:
        """A run on a related model, with the same clock and generator. What a restriction finds counts for this run."""
        child = Run(model, replace(self.options, verbose=False), None, self.began, recovery=self.recovery)
        child.context, child.rng, child.notes = self.context, self.rng, self.notes
        child.parent = self if restriction else None
        with suppress(Settled):
            yield child
        if restriction and child.unbounded:
            self.prove_unbounded(lambda: child.ray)

    def absorb(self, other: "Run") -> None:
        """Take in what a run on a restriction of this model found, on another thread or machine."""
        for text in other.notes:
            self.note(text)
        for point in [*other.incumbents][-2:] or filter(None, [other.best]):
            self.offer(point.z)
        if other.unbounded:
            self.prove_unbounded(lambda: other.ray)

    def image(self, model: Model, lift: Callable[[Array], Array | None], objective: Objective) -> "Run":
        """A run on a transformed model, whose best points count for this run once they are lifted back."""
        child = Run(model, replace(self.options, verbose=False), objective, self.began, recovery=self.recovery)
        child.context, child.rng, child.notes, child.parent, child.lift = self.context, self.rng, self.notes, self, lift
        return child

    @contextmanager
    def using(self, method: str) -> Iterator[None]:
        """What is found meanwhile is put down to this method, in this run and in those that it reports to."""
        runs = [self]
        while runs[-1].parent is not None and runs[-1].lift is not None:
            runs.append(runs[-1].parent)
        before = [run.method for run in runs]
        for run in runs:
            run.method = method
        try:
            yield
        finally:
            for run, name in zip(runs, before):
                run.method = name

    @contextmanager
    def without_time_limit(self) -> Iterator[None]:
        """An algorithm then does its default work and does not fill the time. The deadline still holds."""
        options, self.options = self.options, replace(self.options, time_limit=None)
        try:
            yield
        finally:
            self.options = options

    def detached(self) -> "Run":
        """Without its model, to be sent to a process that has it."""
        run = copy(self)
        del run.model
        return run

    def attached(self, model: Model, elapsed: float = 0.0) -> "Run":
        """With its model again, and a clock that has already run for so many seconds."""
        self.model, self.began = model, time.monotonic() - elapsed
        self.context.deadline = self.began + (self.options.time_limit or np.inf)
        return self

    def note(self, text: str) -> None:
        """Add a sentence to the result's message."""
        if text not in self.notes:
            self.notes.append(text)

    def _record(self, announce: bool) -> None:
        best, bound = self.best, min(self.bound, self.value)
        value = np.inf if best is None else best.value
        violation = np.inf if best is None else 0.0 if best.feasible else best.violation
        user, gap = self.objective.user, self.objective.gap(self.value, bound)
        entry = Progress(time.monotonic() - self.began, user(value), violation, user(bound), gap)
        if len(self.history) >= _HISTORY:
            del self.history[1::2]
        self.history.append(entry)
        if announce and self.options.verbose:
            self.announce()

    def line(self) -> str:
        """The time, and the latest entry of the history."""
        elapsed = f"{time.monotonic() - self.began:8.2f} s"
        if not (latest := self.history[-1:]):
            return f"{elapsed}  {self.method}"
        _, value, violation, bound, gap = latest[0]
        missed = f"  violation {violation:.2g}" if 0 < violation < np.inf else ""
        return f"{elapsed}  value {value:<13.7g} bound {bound:<13.7g} gap {percent(gap)}{missed}  {self.method}"

    def announce(self) -> None:
        self.announced = time.monotonic()
        print(self.line(), flush=True)
