"""What an algorithm of your own is built from: any function `(model, run, **settings)` may be `algorithm=`."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from .convex.subproblem import Solution, Subproblem
from .heuristics.starts import begin, cvar_start, finish
from .model.model import Model
from .numerics.arrays import Array
from .numerics.tolerances import PENALTY
from .runtime.run import Run

__all__ = ["Model", "Run", "Solution", "Subproblem", "begin", "cvar_start", "finish", "point_at"]


def point_at(model: Model, run: Run, values: Mapping[cp.Variable, Any]) -> Array | None:
    """A point at which the user's variables have these values, as in `{w: weights}`, and the other columns are best.

    It is None if the values miss the convex part of the model. It may miss a VaR or a chance constraint.
    """
    assert run.recovery is not None
    fixed = model.derived(model.core.with_rows(run.recovery.fixing(values)))
    first = Subproblem(fixed.relaxation().with_cost(np.zeros(model.size)), run.context).solve()
    if not first.found:
        return None
    dropped = [tail.worst(tail.outcomes.values(first.z)) for tail in model.tails]
    for attempt in (fixed, fixed.elastic(PENALTY)):
        if (best := Subproblem(attempt, run.context, first.z).solve(dropped)).found:
            return best.z[: model.size]
    return first.z
