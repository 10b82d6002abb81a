"""A bound without branching, from the convex envelope of each scenario's failure over a simplex.

For any `r >= 0`, a point with barycentric weights `b` fails a scenario whose shortfalls at the vertices are `a` at
least `b @ min(r * a, 1)` times. So the mass that fails is at least the least sum of those at any one vertex. With
many vertices or many dropped scenarios, this says more in milliseconds than conflicts do in seconds.
"""

import numpy as np

from ..model.model import Model
from ..numerics import tolerances
from ..numerics.arrays import Array
from ..runtime.run import Run
from .bound import Bound, Decide, Verdict, conflict_leaves
from .milp import only_mixing
from .narrowing import narrowed
from .vertex_table import fits_table, tabulated

_LEAVES = 1e13  # of a tree of conflicts, from which this comes first: with fewer it only delays the tree
_STEPS = 250  # more come nearer to the best `r`, and cost a pass over the rows each
_PACES = 0.5, 0.4  # of the steps on the weights and on `r`: longer ones are sooner there, or oscillate
_SHORT = 0.05  # of the budget, by which the value may lag early on: less gives up sooner, and more often wrongly


def exceeds_budget(rows: Array, shares: Array, limits: Array) -> bool:
    """Whether, wherever the limits are at most 0, the rows that are not have `shares` of more than 1 in all."""
    exact = np.vstack([rows, limits])
    exact = exact / (exact.std(axis=1, keepdims=True) + 0.05 * np.abs(exact).max(axis=1, keepdims=True))
    table, masses = exact.astype(np.float32), np.append(shares, np.full(len(limits), 0.1))
    caps = np.append(np.ones(len(rows)), np.full(len(limits), np.inf)).astype(np.float32)[:, None]
    slopes, logs = np.zeros((len(table), 1), dtype=np.float32), np.zeros(table.shape[1])
    last_sums, last_gradient = 0.0, 0.0
    for step in range(_STEPS):  # optimistic gradient steps to the saddle point
        weights, counts = np.exp(logs) / np.exp(logs).sum(), slopes * table
        sums = masses.astype(np.float32) @ np.minimum(counts, caps)
        if sums.min() > 1:
            terms = np.minimum(slopes.astype(float) * exact, caps)
            if (masses @ terms > 1 + tolerances.SUM * (masses @ (np.abs(terms) + slopes))).all():
                return True
        if step > _STEPS / 5 and (weights @ sums).item() < 1 - _SHORT * (1 - step / _STEPS):
            return False
        gradient = (table * (counts < caps)) @ weights.astype(np.float32)
        slopes = np.maximum(slopes + _PACES[1] * (2 * gradient - last_gradient)[:, None], 0)
        logs -= _PACES[0] * (2 * sums - last_sums)
        logs, last_sums, last_gradient = np.maximum(logs - logs.max(), -12.0), sums, gradient
    return False


def _decide(model: Model, run: Run, target: float, decide: Decide) -> Verdict | None:
    relaxed = model.derived(model.core.relaxed())
    if (core := narrowed(relaxed, run.context, target)) is None:
        return Verdict(bound=target)
    if (table := tabulated(relaxed, core, run.context, run.near_in(model))) is None:
        return None
    rows, scenarios = table.all_rows
    first = np.unique(scenarios, return_index=True)[1]
    for start, tail in zip(table.starts, table.tails):
        own = first[(scenarios[first] >= start) & (scenarios[first] < start + len(tail.probs))]
        run.context.remaining()
        run.context.work.set_up(2 + len(own) * rows.shape[1] / 4000)
        if own.size and exceeds_budget(rows[own], tail.probs[scenarios[own] - start] / tail.budget, table.limits):
            return Verdict(bound=target)
    return Verdict()


def _applies(model: Model, run: Run) -> bool:
    return fits_table(model) and conflict_leaves(model, run.near_in(model)) > _LEAVES and not only_mixing(model)


ENVELOPES = Bound("convex envelopes", _applies, _decide, branches=False)
