"""The convex subproblem that is tight at a point of any model."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..model.answer import Answer, Status
from ..model.model import Model
from ..numerics.arrays import Array
from ..runtime.context import Context
from .cold_start import with_integers_at
from .subproblem import Solution, Subproblem


def solve_around(model: Model, context: Context, z: Array, fixed: tuple[Any, Array] | None = None) -> Solution | None:
    """With the integers, the dropped scenarios and each term's restriction as they are at the point.

    `fixed` are columns and other values for them, which hold once that is chosen. None if a term has no restriction.
    """
    if (restricted := model.restriction(z)) is None:
        return None
    (model, z), core = restricted, restricted[0].core
    if core.integer.any():
        core = with_integers_at(core, np.round(z[core.integer]))
    if fixed is not None:
        core = core.with_bounds(fixed[0], fixed[1], fixed[1])
    dropped = [tail.worst(tail.outcomes.values(z)) for tail in model.tails]
    return Subproblem(model.derived(core), context, z).solve(dropped, z)


def local_answer(model: Model, context: Context, z: Array, fixed: tuple[Any, Array] | None = None) -> Answer | None:
    """The same with its multipliers, and for a ratio too, which changes as its linearisation does."""
    if (divisor := model.divisor) is not None:
        core, ratio = model.core, model.core.objective(z) / z[divisor]
        cost = (core.cost - ratio * (np.arange(core.size) == divisor)) / z[divisor]
        quadratic = None if core.quadratic is None else core.quadratic / z[divisor]
        model = model.derived(replace(core, cost=cost, quadratic=quadratic))
    solution = solve_around(model, replace(context, troubles=set()), z, fixed)
    return solution.answer if solution is not None and solution.status is Status.OPTIMAL else None
