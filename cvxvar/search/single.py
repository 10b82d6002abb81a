"""Continuation one start at a time, through subproblems, for the cores that a swarm cannot take."""

from functools import partial

import numpy as np
from scipy.special import expit

from ..arrays import Array
from ..model.model import Model
from ..model.terms import Tail
from ..subproblems.backend import Context
from .descent import Descent, solved_level

_STEPS = 3  # at each width


def continued(model: Model, context: Context, z: Array, fresh: bool, rng: np.random.Generator) -> Array:
    """Follow the sigmoid-smoothed quantiles from `z`, with the scenarios blurred by noise that fades."""
    descent = Descent(model, context)
    blurs = {id(tail): rng.standard_normal(len(tail.probs)) for tail in model.tails}
    for width in np.geomspace(0.25 if fresh else 0.1, 0.01, 6):
        z = descent.run(z[: model.core.size], partial(_smoothed, width=width, blurs=blurs), _STEPS)
    return z


def _smoothed(tail: Tail, values: Array, width: float, blurs: dict[int, Array]) -> tuple[float, Array]:
    worst, edge = tail.split(values)
    mass, reach = float(tail.probs[worst].sum() + tail.probs[edge] / 2), width * (float(values.std()) or 1.0)
    blurred = values + blurs[id(tail)] * reach * min(10 * width, 1)
    bracket = blurred.min() - 50 * reach, blurred.max() + 50 * reach
    level = solved_level(lambda u: tail.probs @ expit((u - blurred) / reach), mass, *bracket)
    weights = tail.probs * np.exp((logs := -np.abs(level - blurred) / reach) - logs.max()) / (1 + np.exp(logs)) ** 2
    # A wide kernel puts the level under the true quantile; a floor must be judged by the true one.
    return float(values[edge]) if tail.soft else level, weights / weights.sum()
