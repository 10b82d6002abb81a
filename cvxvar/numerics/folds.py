"""The blocks of scenarios, and what cross-fitting leaves for the report."""

from math import ceil
from typing import NamedTuple

import numpy as np

from . import tolerances
from .arrays import Array

FOLDS = 5  # more train on more of the data, so that forecasts are less pessimistic, and each costs a fit
_TAIL = 3  # scenarios in the tail: with fewer, not even the worst one bounds the quantile with 95% confidence


class CrossFit(NamedTuple):
    """Terms are known by their key columns."""

    points: list[Array]  # one for each block, fitted without it
    safest: list[Array]  # the same, before they were made to meet the constraints as written
    smoothings: dict[int, float]
    needed: dict[int, float]  # scenarios, for the terms that have too few
    unreachable: list[int]  # the terms whose floor no point can be expected to keep


def blocks_of(probs: Array) -> Array:
    """Each scenario's block. Blocks are runs of equal mass, so that neighbours in time are left out together."""
    return np.minimum(FOLDS * (np.cumsum(probs) - probs / 2) + tolerances.COUNT, FOLDS - 1).astype(int)


def effective_count(probs: Array) -> float:
    """The number of equally likely scenarios that would tell as much (Kish)."""
    return float(probs.sum() ** 2 / (probs @ probs))


def needed_count(alpha: float) -> float:
    tail = min(alpha, 1 - alpha)
    return max(ceil(_TAIL / tail - 1e-6), 2 * FOLDS) if tail > 1e-9 else np.inf


def new_quantile(values: Array, probs: Array, alpha: float) -> float:
    """The level that a new draw falls under with probability `alpha`. For the k-th of n, that is k / (n + 1)."""
    order, count = np.argsort(values), effective_count(probs)
    order = order[probs[order] > 0]
    ranks = (count * (np.cumsum(probs[order]) - probs[order] / 2) + 0.5) / (count + 1)
    return float(np.interp(alpha, ranks, values[order]))
