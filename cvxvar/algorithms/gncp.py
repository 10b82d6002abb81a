"""Xi's gradual non-convexation penalty method."""

from functools import partial

import numpy as np
from scipy.optimize import brentq

from ..heuristics.sqp import Newton
from ..heuristics.starts import begin, finish, smooth_starts
from ..model.model import Model
from ..numerics import tolerances
from ..numerics.arrays import Array
from ..runtime.options import require_number, require_switch
from ..runtime.run import Run
from ..terms.smooth_quantile import with_smooth_quantiles
from ..terms.tail import Tail

# Xi's constants are for daily returns as fractions, whose spread is about 0.01. These are the same per unit of spread.
_SHARPNESS = 4e6 * 0.01**2  # lambda
_FIRST_CURVATURE = 1e-5 * 0.01**2  # rho
_LAST_WIDTH = 1e-4 / 0.01  # of the interval where the step function is concave
_STALL = 1e-4  # the scaled gain at which the descent for one curvature ends: less follows it further, in more steps


def gncp(model: Model, run: Run, *, growth: float = 10.0, polish: bool = True) -> None:
    """Count the scenarios under the level with a smooth step that starts nearly linear and sharpens by `growth`."""
    require_number("growth", growth, "a number above 1", lambda x: 1 < x < np.inf)
    require_switch("polish", polish)
    model.require("gncp")
    begin(model, run)
    for z in smooth_starts(model, run):
        weights, curvature = None, _FIRST_CURVATURE
        spreads = {id(tail): _spread(tail.outcomes.values(z)) for tail in model.tails}
        while True:
            curvature *= growth
            smoothed = with_smooth_quantiles(model, partial(_smoothed, curvature=curvature, spreads=spreads))
            newton = Newton(smoothed, run.context, weights)
            z, weights = newton.descend(z, _STALL, run.offer).z, newton.weights
            run.check()
            knee, end = _joints(curvature)
            if end - knee <= _LAST_WIDTH:
                break
        if polish:
            finish(model, run, z)


def _spread(values: Array) -> float:
    """At a start where all outcomes are alike, such as zero weights, the Model's own scale stands in."""
    return float(values.std()) if values.std() > tolerances.TIE else 1.0


def _joints(curvature: float) -> tuple[float, float]:
    """Xi's kappa and gamma."""
    end = np.sqrt(2 / curvature + 1 / _SHARPNESS)
    return 1 / (_SHARPNESS * end), end


def step(loss: Array, curvature: float) -> tuple[Array, Array]:
    """Xi's piecewise quadratic step function (5.4), and its slope."""
    knee, end = _joints(curvature)
    loss = np.clip(loss, 0, end)
    convex = loss <= knee
    return (
        np.where(convex, _SHARPNESS * loss**2, 1 - curvature / 2 * (loss - end) ** 2),
        np.where(convex, 2 * _SHARPNESS * loss, curvature * (end - loss)),
    )


def _smoothed(tail: Tail, values: Array, curvature: float, spreads: dict[int, float]) -> tuple[float, Array]:
    """The highest level that the smoothed constraint (5.6) allows, and its gradient."""
    spread = spreads[id(tail)]
    worst, edge = tail.split(values)
    mass = float(tail.probs[worst].sum() + tail.probs[edge] / 2)  # the same points as the budget, but never a plateau
    high = values[edge] + 1.001 * spread * _joints(curvature)[1]
    near = np.flatnonzero(values < high)
    low, probs = values[near], tail.probs[near]
    level = brentq(lambda u: probs @ step((u - low) / spread, curvature)[0] - mass, values[edge], high, xtol=1e-10)
    weights = np.zeros(len(values))
    weights[near] = probs * step((level - low) / spread, curvature)[1]
    return level, weights / weights.sum()
