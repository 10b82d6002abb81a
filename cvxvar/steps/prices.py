"""The multipliers at a point of any model: those of the convex subproblem that is tight there."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..model.curves import Curve
from ..model.model import Model
from ..model.robust import Ambiguous, RobustVar
from ..model.terms import Share
from ..subproblems.backend import Answer, Context, Status
from ..subproblems.cold import with_integers_at
from ..subproblems.restriction import tight_at
from ..subproblems.subproblem import Subproblem, padded


def local_prices(model: Model, context: Context, z: Array) -> Answer | None:
    """With the integers, the probabilities and the dropped scenarios as they are at the point."""
    if model.of(Ambiguous):
        return None
    if shares := model.of(Share):
        kept = np.array([term.reached(z) for term in shares])
        model = model.with_shares(kept, kept)
    tangents = [next(curve.tangents(z), None) for curve in model.of(Curve)]
    if any(rows is None for rows in tangents):
        return None
    core = with_integers_at(model.core, np.round(z[model.core.integer]))
    model = model.but(core.with_rows(*filter(None, tangents)), without=(Curve,))
    if model.of(RobustVar):
        model, z = tight_at(model, z)
    z = padded(z, model.core.size)
    dropped = [tail.worst(tail.outcomes.values(z)) for tail in model.tails]
    solution = Subproblem(model, replace(context, troubles=set()), z).solve(dropped, z)
    return solution.answer if solution.status is Status.OPTIMAL else None
