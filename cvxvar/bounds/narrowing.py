"""The core, narrowed to the points that may beat a target."""

import numpy as np

from ..model.caps import highest
from ..model.core import Core, Rows
from ..model.model import Model
from ..model.outcomes import Affine
from ..numerics import tolerances
from ..runtime.context import Context
from .ranges import Ranges


def narrowed(model: Model, context: Context, target: float, deciding: bool = True) -> Core | None:
    """With a linear objective's target as a row, and bounds on the levels and open columns. None if it is empty.

    If only `deciding` the target, and not looking for the best point, a level that is the objective is fixed.
    """
    core = model.capped().core
    levels = np.array([tail.level for tail in model.tails], dtype=int)
    priced = np.flatnonzero(core.cost)
    linear = target < np.inf and core.quadratic is None
    if deciding and linear and len(priced) == 1 and priced[0] in levels and core.cost[priced[0]] < 0:
        floor = (target - core.constant) / core.cost[priced]  # a VaR objective becomes a floor
        core = core.with_bounds(priced, lower=np.maximum(floor, core.lower[priced])).with_cost(np.zeros(core.size))
    if (core.lower > core.upper + tolerances.FEASIBLE).any():
        return None
    lowest = levels[core.isolated[levels] & (core.cost[levels] == 0) & np.isfinite(core.lower[levels])]
    core = core.with_bounds(lowest, upper=core.lower[lowest])  # nothing gains from a level above its floor
    if linear and core.cost.any():
        core = core.with_rows(Rows.of(np.arange(core.size), core.cost, -np.inf, target - core.constant))
    ranges = None
    for tail in model.tails:
        bounded = (
            tail.only_offsets_vary
            or not isinstance(tail.outcomes, Affine)
            or np.isfinite(highest(tail.outcomes, core, -1.0)).all()
        )
        for column in [*([] if bounded else tail.outcomes.columns), tail.level]:
            if core.lower[column] < core.upper[column]:
                ranges = ranges or Ranges(model.derived(core), context)
                low, high = (
                    max(ranges.lowest(column), core.lower[column]),
                    min(ranges.highest(column), core.upper[column]),
                )
                if low > high:
                    return None
                core = core.with_bounds(column, low, high)
    return model.derived(core).capped().core if ranges else core
