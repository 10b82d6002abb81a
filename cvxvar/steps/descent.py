"""Proximal descent on a model whose tail terms have been smoothed."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import brentq

from ..model.core import Rows
from ..model.model import Model
from ..model.outcomes import Affine, combination
from ..model.terms import Tail
from ..numerics.arrays import Array, embedded
from ..subproblems.backend import Context
from ..subproblems.subproblem import Subproblem

# From a tail and its outcomes: a smooth stand-in for the quantile, and its gradient in the outcomes.
Smoother = Callable[[Tail, Array], tuple[float, Array]]

_HIGHEST_PENALTY = 1e4
_RIDGE = 0.08  # in the metric: less lets steps run away along columns that move no outcome, more slows all steps
_WIDEST = 1600  # columns of a term whose covariance enters the metric, where it is dense


class _State(NamedTuple):
    z: Array
    merit: float
    missed: float
    tangents: Rows


class Descent:
    """Each step linearises the smooth quantiles and solves the convex rest, with a proximal term and a penalty."""

    def __init__(self, model: Model, context: Context) -> None:
        self.model, self.context = model.but(model.core.relaxed()), context
        self.tails = [tail for tail in model.tails if not tail.convex]
        self.length, self.penalty = 0.3, 2.0
        levels = [tail.level for tail in self.tails]
        self.levels = np.array(levels, dtype=int)
        self.metric = _metric(model)
        self.metric.resize((model.core.size + len(levels),) * 2)

    def run(self, z: Array, smoother: Smoother, steps: int, report: Callable[[Array], object] | None = None) -> Array:
        """Descend until the gain is negligible. The penalty grows while the smoothed levels are missed."""
        state = self._state(z, smoother)
        self.length = max(self.length, 0.02)
        for _ in range(steps):
            solution = Subproblem(self._step_model(state), self.context, state.z).solve()
            if not solution.found:
                break
            trial = self._state(solution.z[: len(z)], smoother)
            gain = state.merit - trial.merit
            if gain > 0 or self.model.core.violation(state.z) > 1e-6:
                state, self.length = trial, min(1.6 * self.length, 100.0)
                if report is not None:
                    report(state.z)
            else:
                self.length /= 4
            if abs(gain) < 1e-5 or (state.missed > 1e-3 and solution.z[len(z) :].max() > 0.9 * state.missed):
                if state.missed <= 1e-4 or self.penalty >= _HIGHEST_PENALTY:
                    if abs(gain) < 1e-5:
                        break
                    continue
                self.penalty *= 2
                state = self._state(state.z, smoother)
        return state.z

    def _state(self, z: Array, smoother: Smoother) -> _State:
        core, z, rows, missed = self.model.core, z.copy(), [], []
        for index, tail in enumerate(self.tails):
            values = tail.outcomes.values(z)
            level, weights = smoother(tail, values)
            slopes, offset = combination(tail.outcomes, z, weights)
            columns = np.append(tail.outcomes.columns, [tail.level, core.size + index])
            rows.append(Rows.of(columns, np.append(slopes, [-1.0, 1.0]), weights @ values - level - offset))
            if core.isolated[tail.level]:
                z[tail.level] = np.clip(level, core.lower[tail.level], core.upper[tail.level])
            missed.append(max(z[tail.level] - level, 0.0))
        return _State(z, core.objective(z) + self._penalties() @ missed, max(missed), Rows.stack(rows))

    def _penalties(self) -> Array:
        return np.array([self.penalty if tail.soft else max(self.penalty, 10.0) for tail in self.tails])

    def _step_model(self, state: _State) -> Model:
        core = self.model.core.with_columns(len(self.tails), lower=0.0, cost=self._penalties()).with_rows(
            state.tangents
        )
        proximal = self.metric / self.length
        core = replace(
            core,
            cost=core.cost - proximal @ np.append(state.z, np.zeros(len(self.tails))),
            quadratic=sp.csr_array(proximal if core.quadratic is None else proximal + core.quadratic),
        )
        return self.model.relaxation().but(core)


def _metric(model: Model) -> sp.csr_array:
    """Distance as the spread that a step adds to the outcomes, so that a common factor does not slow the descent."""
    size = model.core.size
    # With many columns the sample has directions of almost no spread, along which a step would run away.
    matrix = sp.csr_array(sp.identity(size) * (_RIDGE * max(size / 25, 1) ** 1.2))
    for tail in model.tails:
        columns = tail.outcomes.columns
        if isinstance(tail.outcomes, Affine) and len(columns) <= _WIDEST and not sp.issparse(tail.outcomes.matrix):
            block = tail.outcomes.sample().block
            block = block - block.mean(axis=0)
            matrix = matrix + embedded(block.T @ block / len(block), columns, size)
    return matrix


def solved_level(mass_below: Callable[[float], Any], mass: float, low: float, high: float) -> float:
    """The level at which a rising, continuous mass reaches `mass`, between two that bracket it."""
    return float(brentq(lambda level: mass_below(level) - mass, low, high, xtol=1e-10))
