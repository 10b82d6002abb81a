"""A point near the optimum of a convex model, from Newton steps on its expected shortfalls with their kinks rounded.

Each step is a problem without scenario rows. The point only says which scenarios an exact solve should begin with.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..model.core import Rows
from ..model.model import Model
from ..numerics import tolerances
from ..numerics.arrays import Array, embedded
from ..runtime.context import Context
from ..terms.expected_shortfall import ExpectedShortfall
from .interior import solve_conic

_WIDEST = 300  # columns of a term; its Hessian is dense
_NARROWING = 2.0  # of the number of scenarios on the rounded part, from step to step
_LAST_STEPS = 3  # at the final width


def applies(model: Model) -> bool:
    terms = model.of(ExpectedShortfall)
    narrow = (term.linear and term.outcomes.simple and len(term.outcomes.columns) <= _WIDEST for term in terms)
    return len(terms) == len(model.terms) and all(narrow)


def newton_point(model: Model, context: Context) -> Array | None:
    """Sequential quadratic programming while the rounded part shrinks to a band. None if a step has no solution."""
    core, shortfalls = model.core.relaxed(), model.of(ExpectedShortfall)
    z, prices = (
        np.zeros(core.size),
        np.where(costs := core.cost[[shortfall.total for shortfall in shortfalls]], np.abs(costs), 1.0),
    )
    steps = max(np.log(shortfall.outcomes.count / shortfall.band_size) / np.log(_NARROWING) for shortfall in shortfalls)
    for step in range(int(steps) + _LAST_STEPS):
        cuts, hessians = zip(*(_quadratic_model(shortfall, z, step) for shortfall in shortfalls))
        curvature = sum(price * hessian for price, hessian in zip(prices, hessians))
        quadratic = curvature if core.quadratic is None else curvature + core.quadratic
        answer = solve_conic(
            replace(core.with_rows(*cuts), quadratic=quadratic, cost=core.cost - curvature @ z), context
        )
        if not answer.row_duals.size:
            return None
        z, prices = answer.z, np.maximum(answer.row_duals[-len(shortfalls) :], prices / 10)
    return z


def _quadratic_model(term: ExpectedShortfall, z: Array, step: int) -> tuple[Rows, sp.csr_array]:
    count = max(int(term.outcomes.count / _NARROWING**step), term.band_size)
    cut, factor = term.rounded(z, count, tolerances.TIE if step else 1.0)
    return cut, embedded(factor.T @ factor, np.append(term.outcomes.columns, term.threshold), len(z))
