"""Convex models that are tight at a point."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..model.core import Rows
from ..model.curves import Curve
from ..model.model import Model
from ..model.robust import RobustVar
from ..model.smoothed import Expansion, Smoothed, curvature_of
from ..model.terms import Share
from ..numerics.arrays import Array
from ..subproblems.backend import Context
from ..subproblems.cold import with_integers_at
from ..subproblems.restriction import PENALTY, tight_at
from ..subproblems.subproblem import Solution, Subproblem, padded


def quadratic_model(model: Model, z: Array, parts: list[Expansion], weights: Array, damping: float) -> Model:
    """Each smoothed term as its tangent, with its curvature times its weight in the objective.

    The tangents are the last rows. Each may be missed at a penalty, by a slack among the last columns.
    """
    terms, size = model.of(Smoothed), model.core.size
    core, z, rows = (
        model.core.with_columns(len(terms), lower=0.0, cost=PENALTY),
        padded(z[:size], size + len(terms)),
        [],
    )
    for slack, (term, part) in enumerate(zip(terms, parts), size):
        columns = term.outcomes.columns
        floor = part.slopes @ z[columns] - part.value
        rows.append(Rows.of(np.append(columns, [term.level, slack]), np.append(part.slopes, [-1.0, 1.0]), floor))
    curvature = curvature_of(terms, parts, weights, damping, core.size)
    pull = curvature @ z
    core = replace(
        core.with_rows(*rows),
        cost=core.cost - pull,
        quadratic=curvature if core.quadratic is None else curvature + core.quadratic,
        constant=core.constant + z @ pull / 2,
    )
    return model.but(core, without=(Smoothed,))


def solve_around(
    model: Model, context: Context, z: Array, elastic: bool = False, fixed: tuple[Any, Array] | None = None
) -> Solution | None:
    """With the integers, the probabilities, the tangents and the dropped scenarios as they are at the point.

    None if an atom has no tangent there.
    """
    if shares := model.of(Share):
        kept = np.array([term.reached(z) for term in shares])
        model = model.with_shares(kept, kept)
    model = model.elastic(PENALTY) if elastic else model
    z = padded(z, model.core.size)
    if curves := model.of(Curve):
        tangents = [rows for curve in curves if (rows := next(curve.tangents(z), None)) is not None]
        if len(tangents) < len(curves):
            return None
        model = model.but(model.core.with_rows(*tangents), without=(Curve,))
    if model.core.integer.any():
        model = model.but(with_integers_at(model.core, np.round(z[model.core.integer])))
    if model.of(RobustVar):
        model, z = tight_at(model, z)
    dropped = [tail.worst(tail.outcomes.values(z)) for tail in model.tails]
    if fixed is not None:
        model = model.but(model.core.with_bounds(fixed[0], fixed[1], fixed[1]))
    return Subproblem(model, context, z).solve(dropped, z)
