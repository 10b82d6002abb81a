"""Bounds that cost a few passes over the scenarios: each outcome at its best over a box with a budget."""

import numpy as np
import scipy.sparse as sp

from ..numerics.arrays import Array, Matrix, dense
from .core import Core
from .outcomes import Affine

_BLOCK = 2**20  # entries of the scenario matrix at a time


def budget_row(core: Core, columns: Array) -> tuple[Array, float] | None:
    """An equality `weights @ z[columns] == total` with positive weights on all of these columns and on no others."""
    rows, position = core.rows, np.full(core.size, -1)
    position[columns] = np.arange(len(columns))
    for row in np.flatnonzero((rows.lower == rows.upper) & (np.diff(rows.starts) == len(columns)) & (len(columns) > 0)):
        cells = slice(rows.starts[row], rows.starts[row + 1])
        sign = np.sign(rows.values[cells][0])
        if (position[rows.columns[cells]] >= 0).all() and (sign * rows.values[cells] > 0).all():
            weights = np.zeros(len(columns))
            weights[position[rows.columns[cells]]] = sign * rows.values[cells]
            return weights, float(sign * rows.upper[row])
    return None


def highest(outcomes: Affine, core: Core, sign: float = 1.0) -> Array:
    """An upper bound on `sign` times each entry of the outcomes, over the columns' bounds and their budget."""
    lower, upper = core.lower[outcomes.columns], core.upper[outcomes.columns]
    budget, gain = budget_row(core, outcomes.columns), sign * outcomes.gain
    step = max(_BLOCK // max(len(gain), 1), 1)
    if sp.issparse(outcomes.matrix) and budget is None:
        bounds = _over_box(outcomes.matrix @ sp.diags(gain), lower, upper)
    else:
        blocks = (dense(outcomes.matrix[start : start + step]) * gain for start in range(0, len(outcomes.offset), step))
        bounds = np.concatenate([_over_budget(block, lower, upper, budget) for block in blocks])
    return (bounds + sign * outcomes.offset).reshape(-1, outcomes.width)


def _over_box(block: Matrix, lower: Array, upper: Array) -> Array:
    total = np.zeros(block.shape[0])
    for part, limit in (((abs(block) + block) / 2, upper), ((abs(block) - block) / 2, -lower)):
        total += np.where(part @ np.isinf(limit).astype(float) > 0, np.inf, part @ np.where(np.isinf(limit), 0, limit))
    return total


def _over_budget(block: Array, lower: Array, upper: Array, budget: tuple[Array, float] | None) -> Array:
    if budget is None or np.isinf(lower).any():
        return _over_box(block, lower, upper)
    weights, total = budget
    spare, room = total - weights @ lower, weights * (upper - lower)
    rates = block / weights
    if (room >= spare).all():  # a simplex
        return block @ lower + spare * rates.max(axis=1)
    # Any multiplier of the budget gives a bound. The rate at which a greedy fill of equal rooms ends is the best.
    room = np.minimum(room, max(spare, 0))
    filled = min(int(spare / max(room.mean(), 1e-300)), len(room) - 1) if spare > 0 else 0
    price = -np.partition(-rates, filled, axis=1)[:, filled]
    return block @ lower + spare * price + np.maximum(rates - price[:, None], 0) @ room
