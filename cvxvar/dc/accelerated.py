"""The descent of the default search: DCA with momentum, and a penalty that rises only where it must."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..model.curves import Curve
from ..model.model import Model
from ..model.terms import Tail
from ..numerics import tolerances
from ..numerics.arrays import Array
from ..steps.run import Run
from ..subproblems.backend import Status
from ..subproblems.subproblem import Solution, Subproblem
from .convexify import Convexifier
from .descent import HIGHEST_PENALTY, DifferenceOfConvex, Schedule

_GROWTH = 1.5  # of the penalty: less follows the optimum of each penalty more closely, in more steps
_EXPLAINED = 3.0  # a miss within this many times the tangents' own error will vanish with the steps, at any penalty
_ROUGH, _FINE = 3e-4, 2e-7  # relative gains under which a descent has stalled: to rank it, and to finish it
_PROMISING = 0.004  # behind the best, relative, up to which a ranked descent is finished: more miss fewer, at a cost
_PERTURBATION = 0.03  # scaled; less may not show that a point is a saddle, and more may hide it
_RUNAWAY = 1e3  # times a start's size, where a penalty under 1 has lost its hold: less restarts sound descents too
_STEPS = 400  # at most: more finish slow descents


class End(NamedTuple):
    """Where a descent ended. `value` is infinite if a level is missed by far."""

    z: Array
    value: float
    penalty: float
    solves: int


class _Step(NamedTuple):
    solution: Solution
    missed: float  # the soft terms' true misses, summed
    error: float  # by how much the slacks exceed that

    def merit(self, penalty: float, was: float) -> float:
        """Under this penalty, for a step that was solved under the other."""
        return self.solution.value - was * (self.missed + self.error) + penalty * self.missed


class Accelerated(DifferenceOfConvex):
    """Tail terms drop their worst scenarios at each step. A tangent is valid anywhere, so it is taken further on."""

    def __init__(self, model: Model, run: Run, centre: Array) -> None:
        super().__init__(model, run, Schedule(max_vertices=16), Convexifier(model, centre, dropping=True))
        self.context = replace(run.context, rough=True)
        self.subproblem = Subproblem(self.convexifier.model, self.context, self.convexifier.lifted(centre))
        self.soft = [term for term in model.terms if isinstance(term, Curve | Tail) and term.soft]

    def run_from(self, start: Array, penalty: float, best: float) -> End:
        """The descent is finished only if it comes near the `best` value."""
        assert self.subproblem is not None
        z = previous = first = self.convexifier.lifted(start[: self.model.core.size])
        merit, tolerance, age, step = np.inf, _ROUGH, 0, None
        for _ in range(_STEPS):
            self.run.check()
            ahead = z + max(age - 1, 0) / (age + 2) * (z - previous)
            solution = self._solve_at(ahead, z, penalty)
            if solution is None or not solution.found:
                unbounded = solution is not None and solution.status is Status.UNBOUNDED
                if unbounded and self.convexifier.slacks.size and penalty < HIGHEST_PENALTY:
                    penalty, merit, age = 10 * penalty, np.inf, 0
                elif age > 1 and not unbounded:
                    age = 0
                else:
                    self._check_unbounded(solution)
                    break
                continue
            trial = self._measured(solution)
            gain = merit - trial.merit(penalty, penalty)
            if gain < 0 and age > 1:  # the momentum overshot
                age = 0
                continue
            step, merit, previous, z = trial, trial.merit(penalty, penalty), z, solution.z
            size = max(abs(merit - self.model.core.constant), 1e-2)
            stalled, feasible = gain <= tolerance * size, step.missed <= tolerances.FEASIBLE / 2
            if not feasible and penalty < 1 and np.abs(z).max() > _RUNAWAY * max(np.abs(first).max(), 1):
                z, previous, penalty, merit, age = first, first, 10 * penalty, np.inf, 0
                continue
            if feasible and (self.model.core.linear or not self.context.rough):
                self.run.offer(z)
            if np.abs(z).max() > 1e12:
                self.run.note("The iterates diverge, so the problem may be unbounded.")
                break
            if stalled and tolerance == _ROUGH and step.missed < _ROUGH:
                if merit > best + _PROMISING * size:
                    break
                tolerance, stalled = _FINE, gain <= _FINE * size and self.model.core.linear
                self.context.rough, merit = False, merit if self.model.core.linear else np.inf
            age = 0 if stalled and age > 1 else age + 1
            if stalled and age and (feasible or penalty >= HIGHEST_PENALTY):
                if not feasible or (escape := self._escape(step, penalty, merit - 10 * _FINE * size)) is None:
                    break
                step, merit, previous, z, age = escape, escape.merit(penalty, penalty), z, escape.solution.z, 1
            elif not feasible and (stalled or step.missed > _EXPLAINED * step.error):
                raised = min(penalty * (_GROWTH**4 if stalled else _GROWTH), HIGHEST_PENALTY)
                merit, penalty = step.merit(raised, penalty), raised
        if step is None:
            return End(start, np.inf, penalty, self.subproblem.solves)
        point = self.run.offer(z)
        return End(point.z, merit if step.missed < _ROUGH else np.inf, penalty, self.subproblem.solves)

    def _solve_at(self, ahead: Array, z: Array, penalty: float) -> Solution | None:
        rows = self.convexifier.rows(ahead)
        self.dropped = [tail.worst(tail.outcomes.values(z)) for tail in self.convexifier.model.tails]
        return None if rows is None else self._solve(rows, penalty)

    def _measured(self, solution: Solution) -> _Step:
        z = solution.z
        missed = float(sum(np.sum(np.maximum(z[term.level] - term.reached(z), 0)) for term in self.soft))
        slack = float(z[self.convexifier.slacks].sum())
        missed = missed if missed <= slack else slack  # also where an atom has no value
        return _Step(solution, missed, slack - missed)

    def _escape(self, step: _Step, penalty: float, needed: float) -> _Step | None:
        """A better step from a stationary point: from another vertex at a kink, or from a perturbation at a saddle."""
        if (solution := self._hybrid_step(step.solution, penalty)) is not None:
            return self._measured(solution)
        z = step.solution.z
        solution = self._solve_at(
            z + _PERTURBATION * np.abs(z).mean() * self.run.rng.standard_normal(len(z)), z, penalty
        )
        if solution is None or not solution.found:
            return None
        return trial if (trial := self._measured(solution)).merit(penalty, penalty) < needed else None
