"""The multipliers at a point of any model: those of the convex subproblem that is tight there."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..model.model import Model
from ..model.robust import Ambiguous
from ..model.smoothed import Smoothed
from ..numerics.arrays import Array
from ..subproblems.backend import Answer, Context, Status
from .local import quadratic_model, solve_around


def local_prices(model: Model, context: Context, z: Array, fixed: tuple[Any, Array] | None = None) -> Answer | None:
    """`fixed` are columns and other values for them, which hold once the subproblem is chosen."""
    if model.of(Ambiguous):
        return None
    if (divisor := model.divisor) is not None:  # the ratio changes as its linearisation does
        core, ratio = model.core, model.core.objective(z) / z[divisor]
        cost = (core.cost - ratio * (np.arange(core.size) == divisor)) / z[divisor]
        quadratic = None if core.quadratic is None else core.quadratic / z[divisor]
        model = model.but(replace(core, cost=cost, quadratic=quadratic))
    if terms := model.of(Smoothed):
        model = quadratic_model(model, z, [term.expansion(z) for term in terms], np.ones(len(terms)), 1.0)
    solution = solve_around(model, replace(context, troubles=set()), z, fixed=fixed)
    return solution.answer if solution is not None and solution.status is Status.OPTIMAL else None
