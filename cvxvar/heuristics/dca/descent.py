"""One descent of the difference-of-convex algorithm, as Wozabal gives it or as the default search speeds it up."""

from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...convex.subproblem import Solution, Subproblem
from ...model.answer import Status
from ...model.core import Rows
from ...model.model import Model
from ...numerics import tolerances
from ...numerics.arrays import Array
from ...runtime.run import Run
from .convexify import Convexifier

HIGHEST_PENALTY = 1e6  # scaled; beyond it the solvers lose the objective in the penalty
_NARROWING = 0.7  # of the band between two CVaRs, from one stage to the next
_EXPLAINED = 3.0  # a miss within this many times the tangents' own error will vanish with the steps, at any penalty
_ROUGH, _FINE = 3e-4, 2e-7  # relative gains under which a descent has stalled: to rank it, and to finish it
_PROMISING = 0.004  # behind the best, relative, up to which a ranked descent is finished: more miss fewer, at a cost
_PERTURBATION = 0.03  # scaled; less may not show that a point is a saddle, and more may hide it
_MANY = 8000  # scenarios from which each step starts afresh, as a warm solver keeps all that were ever in its band
_RUNAWAY = 1e3  # times a start's size, where a penalty under 1 has lost its hold: less restarts sound descents too


@dataclass(frozen=True)
class Schedule:
    """If `accelerated`, tangents are taken further on, tail terms drop their worst scenarios at each step, and the
    penalty rises only for a miss that the tangents' own error does not explain."""

    hybrid: bool = True
    max_vertices: int = 64
    max_iterations: int = 300
    penalty: float = 0.01
    growth: float = 1.2
    accelerated: bool = False


ACCELERATED = Schedule(max_vertices=16, max_iterations=400, growth=1.5, accelerated=True)


class End(NamedTuple):
    """Where a descent ended. `value` is infinite if a level is missed by far."""

    z: Array
    value: float
    penalty: float
    solves: int


class _Step(NamedTuple):
    solution: Solution
    value: float  # without the penalty
    missed: float  # by the soft terms, summed
    error: float  # by how much the slacks exceed that

    def merit(self, penalty: float) -> float:
        return self.value + penalty * self.missed


class Descent:
    """Solves a convex model, linearises at its solution, and repeats, while a penalty on missed levels grows."""

    def __init__(self, model: Model, run: Run, schedule: Schedule, centre: Array | None = None) -> None:
        """`centre` lies inside the atoms' domains."""
        self.model, self.run, self.schedule = model, run, schedule
        self.convexifier = Convexifier(model, centre, dropping=schedule.accelerated)
        self.context = replace(run.context, rough=True) if schedule.accelerated else run.context
        self.dropped: list[Array] | None = None
        self.subproblem: Subproblem

    def descend(self, start: Array, penalty: float, band: float = 0.0, best: float = np.inf) -> End:
        """VaR is first widened to the mean over `band` of the tail. A rough descent ends unless it nears the `best`."""
        convexifier, core, run, fast = self.convexifier, self.model.core, self.run, self.schedule.accelerated
        z = previous = first = convexifier.lifted(start[: core.size])
        self.subproblem = Subproblem(convexifier.model, self.context, z)
        narrowest = min((part.tail.probs.min() / part.alpha for part in convexifier.differences), default=1.0)
        merit, tolerance, age, step = np.inf, _ROUGH if fast else _FINE, 0, None
        for _ in range(self.schedule.max_iterations):
            run.check()
            momentum = max(age - 1, 0) / (age + 2) * fast
            solution = self._solve_at(z + momentum * (z - previous), z, penalty, band)
            if solution is None or not solution.found:
                unbounded = solution is not None and solution.status is Status.UNBOUNDED
                if unbounded and convexifier.slacks.size and penalty < HIGHEST_PENALTY:
                    penalty, merit, age = 10 * penalty, np.inf, 0
                elif momentum and not unbounded:
                    age = 0
                else:
                    self._check_unbounded(solution)
                    break
                continue
            trial = self._measured(solution, penalty)
            if (gain := merit - trial.merit(penalty)) < 0 and momentum:  # it overshot
                age = 0
                continue
            step, merit, previous, z = trial, trial.merit(penalty), z, solution.z
            size = max(abs(merit - core.constant), 1e-2)
            stalled, feasible = gain <= tolerance * size, step.missed <= tolerances.FEASIBLE / 2
            if fast and not feasible and penalty < 1 and np.abs(z).max() > _RUNAWAY * max(np.abs(first).max(), 1):
                z, previous, penalty, merit, age = first, first, 10 * penalty, np.inf, 0
                continue
            if not fast or (feasible and (core.linear or not self.context.rough)):
                run.offer(z)
            if np.abs(z).max() > tolerances.DIVERGED:
                run.note("The iterates diverge, so the problem may be unbounded.")
                break
            if stalled and tolerance == _ROUGH and step.missed < _ROUGH:
                if merit > best + _PROMISING * size:
                    break
                tolerance, stalled = _FINE, gain <= _FINE * size and core.linear
                self.context.rough, merit = False, merit if core.linear else np.inf
            age = 0 if stalled and momentum else age + 1
            stuck = feasible or penalty >= HIGHEST_PENALTY
            if band and (gain <= 1e-3 or age == 5):
                band, age, merit = _NARROWING * band if band > narrowest else 0.0, 0, np.inf
            elif stalled and age and not band and (stuck or convexifier.differences):
                if (escape := self._escape(step, penalty, merit - 10 * _FINE * size)) is not None:
                    step, merit, previous, z, age = escape, escape.merit(penalty), z, escape.solution.z, 1
                elif stuck:
                    if not (feasible or fast):
                        run.note("The penalty reached its cap with a constraint still violated.")
                    break
            if step.missed > tolerances.FEASIBLE / 2 and (stalled or step.missed > _EXPLAINED * step.error):
                raised = min(penalty * ((5 if fast else 10) if stalled else self.schedule.growth), HIGHEST_PENALTY)
                merit, penalty = merit + (raised - penalty) * step.missed, raised
        else:
            if not fast:
                run.note(f"DCA stopped at max_iterations={self.schedule.max_iterations} before converging.")
        if step is None:
            return End(start, np.inf, penalty, self.subproblem.solves)
        value = step.merit(penalty) if step.missed < (_ROUGH if fast else tolerances.FEASIBLE) else np.inf
        return End(run.offer(z).z, value, penalty, self.subproblem.solves)

    def _solve_at(self, ahead: Array, z: Array, penalty: float, band: float = 0.0) -> Solution | None:
        """A tangent is valid wherever it is taken. None if an atom has no gradient near there."""
        if any(len(part.tail.probs) >= _MANY for part in self.convexifier.differences):
            self.subproblem = Subproblem(self.convexifier.model, self.context, z)
        self.dropped = [tail.worst(tail.outcomes.values(z)) for tail in self.convexifier.model.tails]
        return None if (rows := self.convexifier.rows(ahead, band)) is None else self._solve(rows, penalty)

    def _solve(self, rows: Rows, penalty: float, cutoff: float = np.inf) -> Solution:
        self.subproblem.set_cost(self.convexifier.slacks, penalty)
        self.subproblem.set_rows(rows)
        return self.subproblem.solve(self.dropped, cutoff=cutoff)

    def _measured(self, solution: Solution, penalty: float) -> _Step:
        z = solution.z
        missed = slack = float(z[self.convexifier.slacks].sum())
        if self.schedule.accelerated:
            true = sum(np.sum(np.maximum(z[t.level] - t.reached(z), 0)) for t in self.model.terms if t.soft)
            missed = float(true) if true <= slack else slack  # also where an atom has no value
        return _Step(solution, solution.value - penalty * slack, missed, slack - missed)

    def _escape(self, step: _Step, penalty: float, needed: float) -> _Step | None:
        """A better step from a stationary point: from another vertex at a kink, or from a perturbation at a saddle."""
        z, fast = step.solution.z, self.schedule.accelerated
        if fast and step.missed > tolerances.FEASIBLE / 2:
            return None
        if self.schedule.hybrid and (solution := self._hybrid_step(step.solution, penalty)) is not None:
            return self._measured(solution, penalty)
        moved = z + _PERTURBATION * np.abs(z).mean() * self.run.rng.standard_normal(len(z)) if fast else None
        if moved is None or (solution := self._solve_at(moved, z, penalty)) is None or not solution.found:
            return None
        return trial if (trial := self._measured(solution, penalty)).merit(penalty) < needed else None

    def _hybrid_step(self, stalled: Solution, penalty: float) -> Solution | None:
        """The best solution over the other vertices of the subdifferential, if any gains."""
        vertices, best = self.convexifier.vertices(stalled.z), None
        cutoff = stalled.value - 5 * _FINE * max(abs(stalled.value - self.model.core.constant), 0.1)
        for rows in islice(vertices, self.schedule.max_vertices):
            solution = self._solve(rows, penalty, cutoff)
            self._check_unbounded(solution)
            if solution.found and solution.value < cutoff:
                best, cutoff = solution, solution.value
        if next(vertices, None) is not None and not self.schedule.accelerated:
            self.run.note(f"The hybrid step hit its cap of max_vertices={self.schedule.max_vertices} at some kinks.")
        return best

    def _check_unbounded(self, solution: Solution | None) -> None:
        """Without slacks the convex model is a restriction, so its unboundedness is the problem's."""
        if solution is not None and solution.status is Status.UNBOUNDED:
            self.subproblem.set_bounds(self.convexifier.slacks, 0.0, 0.0)
            if (exact := self.subproblem.solve(self.dropped)).status is Status.UNBOUNDED:
                self.run.prove_unbounded(exact.ray)
            self.subproblem.set_bounds(self.convexifier.slacks, 0.0, np.inf)
