"""One run of the hybrid difference-of-convex algorithm."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from ..model.core import Rows
from ..model.curves import Curve
from ..model.model import Model, Point
from ..numerics import tolerances
from ..numerics.arrays import Array
from ..steps.run import Run
from ..steps.starts import cvar_start, random_point
from ..subproblems.backend import Status
from ..subproblems.subproblem import Solution, Subproblem
from .banded import solve_banded
from .convexify import Convexifier
from .starts import centre_of, inwards

HIGHEST_PENALTY = 1e6  # scaled; beyond it the solvers lose the objective in the penalty
_FIRM_PENALTY = 100.0  # under which a start goes for feasibility first
_NARROWING = 0.7  # of the band between two CVaRs, from one stage to the next
_DEFAULT_STARTS = 4  # where there are curves, whose local optima differ most
_MANY = 8000  # scenarios from which each subproblem is solved afresh on a band: fewer suit a warm start better
_STALL = 1e-7  # relative gain below which a step has stalled


@dataclass(frozen=True)
class Schedule:
    hybrid: bool = True
    max_vertices: int = 64
    max_iterations: int = 300
    penalty: float = 0.01
    growth: float = 1.2


class DifferenceOfConvex:
    """Solves a convex model, linearises at its solution, and repeats, while a penalty on missed levels grows."""

    def __init__(self, model: Model, run: Run, schedule: Schedule, convexifier: Convexifier | None = None) -> None:
        self.model, self.run, self.schedule = model, run, schedule
        self.convexifier = convexifier or Convexifier(model, centre_of(model, run) if model.of(Curve) else None)
        self.dropped: list[Array] | None = None
        self.subproblem: Subproblem | None = None
        self.near: Array | None = None  # the last solution, where there are very many scenarios

    def descend(self, start: Array, band: float = 0.0, penalty: float | None = None) -> Point | None:
        """From `start`, with VaR first widened to the mean over `band` of the tail. Returns the best point."""
        convexifier, schedule = self.convexifier, self.schedule
        z = convexifier.lifted(start[: self.model.core.size])
        if self.subproblem is None or convexifier.differences:
            self.subproblem = Subproblem(convexifier.model, self.run.context, z)
        self.near = z if any(len(part.tail.probs) > _MANY for part in convexifier.differences) else None
        penalty, merit, best, stage = penalty or schedule.penalty, np.inf, None, 0
        narrowest = min((part.tail.probs.min() / part.alpha for part in convexifier.differences), default=1.0)
        for _ in range(schedule.max_iterations):
            self.run.check()
            rows = convexifier.rows(z, band)
            if rows is None:
                self.run.note("A start was skipped because an atom has no gradient near it.")
                return best
            solution = self._solve(rows, penalty)
            if solution.status is Status.UNBOUNDED and penalty < HIGHEST_PENALTY and convexifier.slacks.size:
                penalty, merit = min(10 * penalty, HIGHEST_PENALTY), np.inf
                continue
            if not solution.found:
                self._check_unbounded(solution)
                return best
            missed = solution.z[convexifier.slacks].max(initial=0.0) > tolerances.FEASIBLE / 2
            stalled = merit - solution.value <= _STALL * max(abs(solution.value - self.model.core.constant), 1e-2)
            if band > 0:
                stage += 1
                if merit - solution.value <= 1e-3 or stage == 5:
                    band, stage = _NARROWING * band if band > narrowest else 0.0, 0
            elif stalled and (penalty >= HIGHEST_PENALTY or not missed or convexifier.differences):
                better = self._hybrid_step(solution, penalty) if schedule.hybrid else None
                if better is None and (penalty >= HIGHEST_PENALTY or not missed):
                    if missed:
                        self.run.note("The penalty reached its cap with a constraint still violated.")
                    return _better(best, self.run.offer(solution.z))
                solution = better or solution
            z, merit = solution.z, solution.value if band == 0 or stage else np.inf
            best = _better(best, self.run.offer(z))
            if missed and penalty < HIGHEST_PENALTY:
                raised = min(penalty * (10 if stalled else schedule.growth), HIGHEST_PENALTY)
                merit, penalty = merit + (raised - penalty) * z[convexifier.slacks].sum(), raised
            if np.abs(z).max() > 1e12:
                self.run.note("The iterates diverge, so the problem may be unbounded.")
                return best
        self.run.note(f"DCA stopped at max_iterations={schedule.max_iterations} before converging.")
        return best

    def _solve(self, rows: Rows, penalty: float, cutoff: float = np.inf) -> Solution:
        assert self.subproblem is not None
        if self.near is not None:
            solution = solve_banded(self.convexifier, rows, penalty, self.near, self.run.context)
            self.near = solution.z[: len(self.near)] if solution.found else self.near
            if solution.status is not Status.UNBOUNDED:
                return solution
        self.subproblem.set_cost(self.convexifier.slacks, penalty)
        self.subproblem.set_rows(rows)
        return self.subproblem.solve(self.dropped, cutoff=cutoff)

    def _hybrid_step(self, stalled: Solution, penalty: float) -> Solution | None:
        """The best solution over the other vertices of the subdifferential, if any gains."""
        vertices, best = self.convexifier.vertices(stalled.z), None
        cutoff = stalled.value - 10 * _STALL * max(abs(stalled.value - self.model.core.constant), 0.1)
        for rows in islice(vertices, self.schedule.max_vertices):
            solution = self._solve(rows, penalty, cutoff)
            self._check_unbounded(solution)
            if solution.found and solution.value < cutoff:
                best, cutoff = solution, solution.value
        if next(vertices, None) is not None:
            self.run.note(f"The hybrid step hit its cap of max_vertices={self.schedule.max_vertices} at some kinks.")
        return best

    def _check_unbounded(self, solution: Solution | None) -> None:
        """Without slacks the convex model is a restriction, so its unboundedness is the problem's."""
        assert self.subproblem is not None
        if solution is not None and solution.status is Status.UNBOUNDED:
            self.subproblem.set_bounds(self.convexifier.slacks, 0.0, 0.0)
            if (exact := self.subproblem.solve(self.dropped)).status is Status.UNBOUNDED:
                self.run.prove_unbounded(exact.ray)
            self.subproblem.set_bounds(self.convexifier.slacks, 0.0, np.inf)


def _better(best: Point | None, point: Point) -> Point | None:
    return point if point.beats(best) else best


def descend_from_starts(model: Model, run: Run, schedule: Schedule) -> None:
    """The suggested starts first, then the CVaR portfolio where there are only tail terms, then random points."""
    method, curved = DifferenceOfConvex(model, run, schedule), bool(model.of(Curve))
    starts = run.options.restarts or (_DEFAULT_STARTS if curved else 1)
    firm = max(schedule.penalty, 1.0)

    def descend(z: Array, band: float = 0.0) -> None:
        """A low penalty lets the objective pull every start into one corner, from which no level can be reached."""
        point = method.descend(z, band)
        if point is not None and not point.feasible:
            method.descend(z, band, penalty=_FIRM_PENALTY)

    for z in run.starts:
        descend(z)
    starts -= len(run.starts)
    if not curved:
        z = cvar_start(model, run)
        if starts > 0:
            method.descend(z, band=0.5, penalty=firm)
        starts -= 1
    for _ in range(starts):
        z, centre = random_point(model, run), method.convexifier.centre
        descend(z if centre is None else inwards(z, centre), band=0.3 if method.convexifier.differences else 0.0)
