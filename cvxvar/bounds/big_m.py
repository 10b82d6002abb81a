"""How far each scenario can fall below its level at any point that beats the target. Derived, never guessed."""

import numpy as np

from ..model.caps import highest
from ..model.core import Core
from ..model.outcomes import Affine
from ..numerics import tolerances
from ..numerics.arrays import Array, dense
from ..terms.tail import Tail
from .ranges import simplex

_MULTIPLIERS = (0.2, 0.35, 0.5, 0.65, 0.8, 1.0, 1.25, 1.6, 2.2)
_WITNESSES = 8  # scenarios that tighten the others, per scenario that may be dropped
_WORK = 4e8  # entries that one tightening may touch


def shortfalls(tail: Tail, core: Core, near: Array | None) -> Array:
    """An upper bound on `level - outcome`, of shape (scenarios, width). It is infinite where the core is open."""
    outcomes = tail.outcomes
    assert isinstance(outcomes, Affine)
    depth = core.upper[tail.level] + highest(outcomes, core, -1.0)
    corners = vertices(core, outcomes.columns)
    if corners is None or not np.isfinite(depth).all() or depth.size * len(corners) > 2e7:
        return depth
    table = dense(outcomes.matrix @ (corners * outcomes.gain).T) + outcomes.offset[:, None]
    low, high = core.lower[tail.level], core.upper[tail.level]
    depth = np.minimum(depth.ravel(), high - table.min(axis=1))
    risky = np.flatnonzero(depth > 0)
    # Scenarios that are hard to meet say the most about where the point is.
    ranking = table.mean(axis=1).reshape(-1, outcomes.width) if near is None else outcomes.entries(near)
    count = min(
        _WITNESSES * (tail.most_dropped + 4), int(_WORK / max(len(risky) * len(corners) * len(_MULTIPLIERS), 1))
    )
    witnesses = np.argsort(ranking.min(axis=1))[:count]
    if tail.probs[witnesses].sum() > tail.budget and np.isfinite(low):
        given = table[witnesses * outcomes.width + ranking[witnesses].argmin(axis=1)]
        pairs = _depth_given(table[risky], given, low, high)
        # Some scenario of any set that outweighs the budget holds, so that quantile of the bounds is a bound.
        order = np.argsort(pairs, axis=1)
        rank = (np.cumsum(tail.probs[witnesses][order], axis=1) <= tail.budget).sum(axis=1)
        each = np.arange(len(risky))
        depth[risky] = np.minimum(depth[risky], pairs[each, order[each, np.minimum(rank, len(witnesses) - 1)]])
    return depth.reshape(-1, outcomes.width)


def _depth_given(table: Array, given: Array, low: float, high: float) -> Array:
    """For each row and each given row, a bound on `level - row` where `given >= level`, from Lagrange multipliers."""
    best = np.full((len(table), len(given)), np.inf)
    columns = np.ascontiguousarray(table.T)
    for multiplier in _MULTIPLIERS:
        bound = np.full(best.shape, -np.inf)
        for own, other in zip(columns, multiplier * given.T):
            np.maximum(bound, other - own[:, None], out=bound)
        np.minimum(best, bound + max((1 - multiplier) * low, (1 - multiplier) * high), out=best)
    return np.where(given.max(axis=1) < low - tolerances.FEASIBLE, -np.inf, best)


def vertices(core: Core, columns: Array) -> Array | None:
    """Points whose hull holds these columns' values: a budget's simplex, cut by the core's last row if that applies."""
    if (corners := simplex(core, columns, core.lower[columns])) is None:
        return None
    last = core.matrix[[core.rows.size - 1]].toarray().ravel()
    if np.delete(last, columns).any() or len(columns) > 40:
        return corners
    excess = corners @ last[columns] - core.rows.upper[-1]
    inside, outside = np.flatnonzero(excess <= tolerances.ROUNDING), np.flatnonzero(excess > tolerances.ROUNDING)
    if not inside.size:
        return corners
    share = (excess[inside, None] / (excess[inside, None] - excess[outside]))[..., None]
    crossings = (1 - share) * corners[inside, None] + share * corners[outside]
    return np.vstack([corners[inside], crossings.reshape(-1, len(columns))])
