"""The quantile-based smoothing of Gaivoronski and Pflug, as chapter 4 of Xi's thesis describes it."""

from functools import partial

import numpy as np

from ..convex.subproblem import Subproblem
from ..errors import ModelError
from ..heuristics.sqp import Newton
from ..heuristics.starts import begin, finish, smooth_starts
from ..model.core import Rows
from ..model.model import Model
from ..numerics.arrays import Array
from ..numerics.tolerances import PENALTY
from ..runtime.options import require_number
from ..runtime.run import Run
from ..terms.smooth_quantile import with_smooth_quantiles
from ..terms.tail import Tail

_NEIGHBOURS = 60  # of the quantile that enter the function, whose cost is cubic in them
_STALL = 1e-5  # the scaled gain at which the descent ends: less follows it further, in more steps


def smooth(model: Model, run: Run, *, epsilon: float = 0.3) -> None:
    """Optimise a weighted mean of the outcomes within `epsilon` spreads of the quantile, then post-process by LP."""
    require_number("epsilon", epsilon, "a positive number", lambda x: 0 < x < np.inf)
    model.require("smooth")
    if not all(tail.equally_likely for tail in model.tails if not tail.convex):
        raise ModelError(
            'algorithm="smooth" smooths an order statistic, so it needs equal probabilities. Use "gncp" or "auto".'
        )
    begin(model, run)
    for z in smooth_starts(model, run):
        widths = {id(tail): _width(tail, tail.outcomes.values(z), epsilon) for tail in model.tails}
        smoothed = with_smooth_quantiles(model, partial(_smoothed, widths=widths))
        z = Newton(smoothed, run.context).descend(z, _STALL, run.offer).z
        if not _postprocess(model, run, z):
            finish(model, run, z)


def _width(tail: Tail, values: Array, epsilon: float) -> float:
    """Narrowed, if need be, to about half of the neighbours that can be afforded."""
    distances = np.sort(np.abs(values - values[tail.split(values)[1]]))
    affordable = distances[_NEIGHBOURS // 2] if len(values) > _NEIGHBOURS else np.inf
    return float(min(epsilon * values.std(), affordable or np.inf)) or epsilon


def spline(t: Array) -> tuple[Array, Array]:
    """The cubic step (4.13) from 1 at `t = 0` to 0 at `t = 1`, and its slope."""
    t = np.clip(t, 0, 1)
    pieces = [t <= 0.25, t <= 0.75, t <= 1]
    return (
        np.select(pieces, [1 - 16 / 3 * t**3, 5 / 6 + 2 * t - 8 * t**2 + 16 / 3 * t**3, 16 / 3 * (1 - t) ** 3]),
        np.select(pieces, [-16 * t**2, 2 - 16 * t + 16 * t**2, -16 * (1 - t) ** 2]),
    )


def smoothed_order_statistic(x: Array, below: int, width: float) -> tuple[float, Array]:
    """The function (4.10) for the entry that has `below` entries under it, and its gradient.

    The weight (4.12) of entry `i` sums over all choices of those entries. It is one coefficient of the polynomial
    `prod_j (under[i, j] * t + over[i, j])`, read off its values at the roots of unity.
    """
    under, under_slope = spline((x[None, :] - x[:, None]) / width)
    over, over_slope = under.T.copy(), under_slope.T
    np.fill_diagonal(under, 0)
    roots = np.exp(2j * np.pi * np.arange(len(x) | 1) / (len(x) | 1))  # an odd number, so that no factor vanishes
    factors = under[:, :, None] * roots + over[:, :, None]
    terms = factors.prod(axis=1) * roots ** (-below)
    weights = terms.real.mean(axis=1)
    # The derivative of weight i in x[j] - x[i].
    pulls = (terms[:, None, :] / factors * (under_slope[:, :, None] * roots - over_slope[:, :, None])).real.mean(
        axis=2
    ) / width
    value = weights @ x / weights.sum()
    pulls *= (x - value)[:, None]
    return float(value), (weights + pulls.sum(axis=0) - pulls.sum(axis=1)) / weights.sum()


def _smoothed(tail: Tail, values: Array, widths: dict[int, float]) -> tuple[float, Array]:
    rank, order, width = tail.most_dropped, np.argsort(values), widths[id(tail)]
    first, last = np.searchsorted(values[order], values[order[rank]] + np.array([-2, 2]) * width)
    first, last = max(first, rank - _NEIGHBOURS // 2), min(last, rank + _NEIGHBOURS // 2)
    gradient = np.zeros(len(values))
    level, gradient[order[first:last]] = smoothed_order_statistic(values[order[first:last]], rank - first, width)
    return level, gradient


def _postprocess(model: Model, run: Run, z: Array) -> bool:
    """The LP (4.17), in which every scenario stays on its side of the quantile. Returns whether that is feasible."""
    elastic = model.elastic(PENALTY)
    subproblem, dropped = Subproblem(elastic, run.context, z), []
    for tail in elastic.tails:
        values = tail.outcomes.values(z)
        worst, edge = tail.split(values)
        dropped.append(tail.worst(values))
        if not tail.convex:
            rows = tail.outcomes.pieces(z, np.append(worst, edge)).at_least(tail.level)
            subproblem.add_rows(Rows(rows.starts, rows.columns, rows.values, np.full(rows.size, -np.inf), rows.lower))
    solution = subproblem.solve(dropped, z)
    return solution.found and run.offer(solution.z).feasible
