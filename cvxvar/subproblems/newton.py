"""A point near the optimum of a convex model, from Newton steps on its hinge terms with their kinks rounded.

Each step is a problem without scenario rows. The point only says which scenarios an exact solve should begin with.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..model.core import Rows
from ..model.model import Model
from ..model.outcomes import Affine
from ..model.terms import Hinge
from ..numerics.arrays import Array, dense, embedded
from .backend import Context
from .interior import solve_conic
from .separators import band_size

_WIDEST = 300  # columns of a term; its Hessian is dense
_SAMPLE = 3000  # scenarios from which a Hessian is estimated
_NARROWING = 2.0  # of the number of scenarios on the rounded part, from step to step
_LAST_STEPS = 3  # at the final width


def applies(model: Model) -> bool:
    return all(
        isinstance(term, Hinge)
        and isinstance(term.outcomes, Affine)
        and term.outcomes.simple
        and len(term.outcomes.columns) <= _WIDEST
        for term in model.terms
    )


def newton_point(model: Model, context: Context) -> Array | None:
    """Sequential quadratic programming while the rounded part shrinks to a band. None if a step has no solution."""
    core, hinges = model.core.relaxed(), model.of(Hinge)
    z, prices = np.zeros(core.size), np.where(costs := core.cost[[hinge.total for hinge in hinges]], np.abs(costs), 1.0)
    steps = max(np.log(hinge.outcomes.count / band_size(hinge)) / np.log(_NARROWING) for hinge in hinges)
    for step in range(int(steps) + _LAST_STEPS):
        cuts, hessians = zip(*(_quadratic_model(hinge, z, step) for hinge in hinges))
        curvature = sum(price * hessian for price, hessian in zip(prices, hessians))
        quadratic = curvature if core.quadratic is None else curvature + core.quadratic
        answer = solve_conic(
            replace(core.with_rows(*cuts), quadratic=quadratic, cost=core.cost - curvature @ z), context
        )
        if not answer.row_duals.size:
            return None
        z, prices = answer.z, np.maximum(answer.row_duals[-len(hinges) :], prices / 10)
    return z


def _quadratic_model(hinge: Hinge, z: Array, step: int) -> tuple[Rows, sp.csr_array]:
    """A valid cut with the slope of the rounded term, and that term's Hessian."""
    gaps = hinge.outcomes.values(z) - z[hinge.threshold]
    count = min(max(int(len(gaps) / _NARROWING**step), band_size(hinge)), len(gaps) - 1)
    width = max(np.partition(np.abs(gaps), count)[count], 1e-6 if step else 1.0)
    rounded = np.flatnonzero(np.abs(gaps) <= width)
    sample = rounded[:: -(-len(rounded) // _SAMPLE)]
    rows = np.column_stack([dense(hinge.outcomes.pieces(z, sample).block), -np.ones(len(sample))])
    block = (rows.T * hinge.weights[sample]) @ rows * (len(rounded) / len(sample) / (2 * width))
    hessian = embedded(block, np.append(hinge.outcomes.columns, hinge.threshold), len(z))
    return hinge.cut(z, np.clip((width - gaps) / (2 * width), 0, 1)), hessian
