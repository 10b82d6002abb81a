"""Sequential quadratic programming on a model with smooth terms."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..convex.local import solve_around
from ..model.expansion import Expansion
from ..model.model import Model
from ..numerics import tolerances
from ..numerics.arrays import Array
from ..numerics.tolerances import PENALTY
from ..runtime.context import Context

EXACT, ROUGH = 1e-9, 3e-3  # scaled gains at which a descent ends: for an answer, and where sampling error is far larger
_STEPS = 80  # at most: more finish slow descents, as those into a point without variance are
_DAMPING = 1e-8, 0.02, 1e4  # the least, the first and the most: more makes steps safer, and slower
_LENGTHS = 1.0, 0.4, 0.15, 0.04, 0.008  # of a step, in turn
_MERIT = 1.3  # a missed level costs this times its multiplier: under 1 it pays to miss, and from 2 good steps fail
_DIVERGED = 1e7  # scaled


class Iterate(NamedTuple):
    z: Array
    parts: list[Expansion]
    value: float  # with a penalty on what the other terms miss
    missed: Array  # by each smoothed term


class Newton:
    """Other kinds of term are held as they are at each point. `weights` are the terms' multipliers."""

    def __init__(self, model: Model, context: Context, weights: Array | None = None) -> None:
        self.model, self.context, self.terms = model, context, [term for term in model.terms if term.smooth]
        self.rest = model.derived(without=self.terms)
        self.weights = np.ones(len(self.terms)) if weights is None else weights
        self.ray: tuple[Array, Array] | None = None

    def local_model(self, point: Iterate, damping: float = _DAMPING[1]) -> Model:
        """The smooth terms' tangents are its last rows, and their slacks its last columns."""
        core = self.model.core
        for part, weight in zip(point.parts, self.weights):
            core = part.added_to(core, point.z, weight + 1e-6, damping)
        return self.rest.derived(core)

    def at(self, z: Array) -> Iterate:
        core, z = self.model.core, self.rest.assess(z).z
        parts, levels = [term.expansion(z) for term in self.terms], [term.level for term in self.terms]
        reached = np.array([part.value for part in parts])
        z[levels] = np.where(core.isolated[levels], np.clip(reached, core.lower[levels], core.upper[levels]), z[levels])
        rest = self.rest.assess(z)
        value = rest.value + PENALTY * max(rest.violation - tolerances.FEASIBLE, 0)
        return Iterate(z, parts, value, np.maximum(z[levels] - reached, 0))

    def descend(self, z: Array, tolerance: float, report: Callable[[Array], object] | None = None) -> Iterate:
        """From any point to a local optimum, or to where the levels are missed least."""
        core, count, damping = self.model.core, len(self.terms), _DAMPING[1]
        point, penalties = self.at(z), np.zeros(count)
        inside = core.violation(point.z) <= tolerances.CORE and not core.cones and not self.rest.terms
        if report is not None:
            report(point.z)
        for _ in range(_STEPS):
            solution = solve_around(self.local_model(point, damping).elastic(PENALTY), self.context, point.z)
            if solution is None or not solution.found:
                if (damping := 100 * damping) > _DAMPING[2]:
                    break
                continue
            duals = solution.answer.row_duals[core.rows.size :][:count]
            duals = np.maximum(duals, 0) if len(duals) == count else self.weights
            settled = bool((duals <= 2 * self.weights + 1e-6).all())
            self.weights = np.maximum(duals, self.weights / 10)
            penalties = np.maximum(_MERIT * duals, (penalties + _MERIT * duals) / 2)
            goal, slacks = solution.z[: core.size], solution.z[core.size : core.size + count]
            merit, scale = point.value + penalties @ point.missed, max(duals.max(), 1.0)
            promised = merit - self.rest.assess(goal).value - penalties @ slacks
            for length in _LENGTHS:
                trial = self.at(point.z + length * (goal - point.z))
                gain = merit - trial.value - penalties @ trial.missed
                if not inside or gain >= 0.02 * length * promised - 10 * tolerances.SOLVER * scale:
                    break
            else:
                if (damping := max(30 * damping, _DAMPING[1])) > _DAMPING[2]:
                    break
                continue
            if np.abs(trial.z).max() > _DIVERGED:
                self.ray = point.z, trial.z
                return trial
            converged = inside and settled and min(promised, 20 * gain / length) < tolerance * scale
            point, inside = trial, True
            damping = min(max(damping / 5 if length == 1 else damping / length, _DAMPING[0]), _DAMPING[2])
            if report is not None:
                report(point.z)
            if converged and (point.missed - slacks).max() <= max(tolerance, tolerances.FEASIBLE / 10):
                break
        return point
