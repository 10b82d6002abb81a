"""The ranges of columns over a model's convex part, by warm LPs."""

import numpy as np

from ..errors import ModelError
from ..model.caps import budget_row
from ..model.model import Model
from ..numerics.arrays import Array
from ..subproblems.backend import Context, SolverFailure
from ..subproblems.subproblem import Subproblem

_SAFETY = 1e-8  # by which each range is widened, to cover the solver's tolerance


class Ranges:
    """Every answer is a proven bound: infinite where the LP is unbounded or fails, and inverted if it is infeasible."""

    def __init__(self, model: Model, context: Context) -> None:
        core = model.core.relaxed().with_cost(np.zeros(model.core.size))
        self.subproblem = Subproblem(model.relaxation().but(core), context)

    def lowest(self, columns: Array | int, slopes: Array | float = 1.0) -> float:
        self.subproblem.set_cost(columns, slopes)
        bound = self.subproblem.solve().bound
        self.subproblem.set_cost(columns, 0.0)
        return bound - _SAFETY

    def highest(self, columns: Array | int, slopes: Array | float = 1.0) -> float:
        return -self.lowest(columns, -slopes)


def enclosing_simplex(model: Model, columns: Array, context: Context) -> Array:
    """The corners, one a row, of a simplex that holds all values of these columns."""
    ranges = Ranges(model, context)
    lower = np.array([ranges.lowest(column) for column in columns])
    budget = budget_row(model.core, columns)
    weights, total = budget or (np.ones(len(columns)), ranges.highest(columns))
    if not (np.isfinite(lower).all() and np.isfinite(total)):
        if context.troubles:
            raise SolverFailure("the range of the weights could not be computed")
        raise ModelError('algorithm="conical" needs bounded weights. Bound them, or use algorithm="bnb".')
    corners = lower + np.diag(max(total - weights @ lower, 1e-6) / weights)
    return corners if budget else np.vstack([corners, lower])
