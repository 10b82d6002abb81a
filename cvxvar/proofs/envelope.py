"""A bound without branching, from the convex envelope of each scenario's failure over a simplex.

For any `r >= 0`, a point with barycentric weights `b` fails a scenario whose shortfalls at the vertices are `a` at
least `b @ min(r * a, 1)` times. So the mass that fails is at least the least sum of those at any one vertex. With
hundreds of vertices conflicts are large, and this says more than they do.
"""

import numpy as np

from ..numerics.arrays import Array

_STEPS = 250  # more come nearer to the best `r`, and cost a pass over the rows each
_PACES = 1.5, 0.3  # of the steps on the weights and on `r`: longer ones are sooner there, or oscillate
_MARGIN = 1e-9  # of the terms of a sum, by which it must exceed the budget: far above its rounding error


def exceeds_budget(rows: Array, shares: Array, limits: Array) -> bool:
    """Whether, wherever the limits are at most 0, the rows that are not have `shares` of more than 1 in all."""
    exact = np.vstack([rows, limits])
    exact = exact / (exact.std(axis=1, keepdims=True) + 0.05 * np.abs(exact).max(axis=1, keepdims=True))
    table, masses = exact.astype(np.float32), np.append(shares, np.full(len(limits), 0.1))
    caps = np.append(np.ones(len(rows)), np.full(len(limits), np.inf)).astype(np.float32)[:, None]
    slopes, logs = np.zeros((len(table), 1), dtype=np.float32), np.zeros(table.shape[1])
    last_sums, last_gradient = 0.0, 0.0
    for _ in range(_STEPS):  # optimistic gradient steps to the saddle point
        weights, counts = np.exp(logs) / np.exp(logs).sum(), slopes * table
        sums = masses.astype(np.float32) @ np.minimum(counts, caps)
        if sums.min() > 1:
            terms = np.minimum(slopes.astype(float) * exact, caps)
            if (masses @ terms > 1 + _MARGIN * (masses @ (np.abs(terms) + slopes))).all():
                return True
        gradient = (table * (counts < caps)) @ weights.astype(np.float32)
        slopes = np.maximum(slopes + _PACES[1] * (2 * gradient - last_gradient)[:, None], 0)
        logs -= _PACES[0] * (2 * sums - last_sums)
        logs, last_sums, last_gradient = np.maximum(logs - logs.max(), -12.0), sums, gradient
    return False
