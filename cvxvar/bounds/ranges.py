"""The ranges of columns over a model's convex part, by warm LPs."""

import numpy as np

from ..convex.subproblem import Subproblem
from ..model.caps import budget_row
from ..model.core import Core
from ..model.model import Model
from ..numerics import tolerances
from ..numerics.arrays import Array
from ..runtime.context import Context


class Ranges:
    """Every answer is a proven bound: infinite where the LP is unbounded or fails, and inverted if it is infeasible."""

    def __init__(self, model: Model, context: Context) -> None:
        core = model.core.relaxed().with_cost(np.zeros(model.core.size))
        self.subproblem = Subproblem(model.relaxation().derived(core), context)

    def lowest(self, columns: Array | int, slopes: Array | float = 1.0) -> float:
        self.subproblem.set_cost(columns, slopes)
        bound = self.subproblem.solve().bound
        self.subproblem.set_cost(columns, 0.0)
        return bound - tolerances.OBJECTIVE

    def highest(self, columns: Array | int, slopes: Array | float = 1.0) -> float:
        return -self.lowest(columns, -slopes)


def simplex(core: Core, columns: Array, lower: Array, ranges: Ranges | None = None) -> Array | None:
    """The corners, one a row, of a simplex that holds all values of these columns, which are at least `lower`.

    It is that of their budget, or with `ranges`, that under their highest sum. None if there is none.
    """
    budget = budget_row(core, columns)
    weights, total = budget or (np.ones(len(columns)), np.inf if ranges is None else ranges.highest(columns))
    if not (np.isfinite(lower).all() and np.isfinite(total)):
        return None
    corners = lower + np.diag(max(total - weights @ lower, 0.0) / weights)
    return corners if budget else np.vstack([corners, lower])
