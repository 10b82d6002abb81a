"""The change of variables of Charnes and Cooper, which makes the ratio in a model's objective linear."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..numerics.arrays import Array
from .core import Core, Rows
from .model import Model


def homogenised(model: Model) -> Model | None:
    """With each constant times a new last column, and the divisor fixed at 1. None if the model forbids that."""
    core, terms = model.core, [term.homogeneous(model.core.size) for term in model.terms]
    if core.integer.any() or core.quadratic is not None or any(term is None for term in terms):
        return None
    cone = _cone_over(core)
    cone = cone.with_bounds(model.divisor, max(cone.lower[model.divisor], 1.0), min(cone.upper[model.divisor], 1.0))
    return Model(cone, tuple(terms), model.decisions, model.keys)


def limit_duals(core: Core, row_duals: Array, column_duals: Array) -> tuple[Array, Array]:
    """The multipliers of this core's rows and bounds, from those of its homogeneous form."""
    rows, columns, start = row_duals[: core.rows.size].copy(), column_duals[: core.size].copy(), core.rows.size
    for duals, which in zip((rows, columns, columns), _further_limits(core)):
        duals[which] += row_duals[start : (start := start + len(which))]
    return rows, columns


def _further_limits(core: Core) -> list[Array]:
    """The rows with two limits, and the columns with a lower and with an upper bound other than 0."""
    ranged = np.isfinite(core.rows.upper - core.rows.lower) & (core.rows.lower != core.rows.upper)
    return [np.flatnonzero(mask) for mask in (ranged, *(np.isfinite(x) & (x != 0) for x in (core.lower, core.upper)))]


def _cone_over(core: Core) -> Core:
    """The core's rows keep their places, with one limit each. Their other limits and the bounds follow them."""
    size, rows = core.size, core.rows
    equal = rows.lower == rows.upper
    first = np.where(np.isfinite(rows.upper), rows.upper, np.where(np.isfinite(rows.lower), rows.lower, 0.0))
    floors = np.where(equal | np.isinf(rows.upper), rows.lower - first, -np.inf)
    parts = [rows._replace(lower=floors, upper=rows.upper - first).plus(size, -first)]
    ranged, *bounded = _further_limits(core)
    parts.append(Rows.of(np.arange(size), core.matrix[ranged], 0.0).plus(size, -rows.lower[ranged]))
    for columns, limits, sides in zip(bounded, (core.lower, core.upper), ((0.0, np.inf), (-np.inf, 0.0))):
        parts.append(Rows.single(columns, 1.0, *sides).plus(size, -limits[columns]))
    wide = core.with_columns(1, lower=0.0, cost=core.constant)
    if core.cone_matrix is not None:
        matrix = sp.csr_array(sp.hstack([core.cone_matrix, sp.csr_array(core.cone_offset[:, None])]))
        wide = replace(wide, cone_matrix=matrix, cone_offset=np.zeros(len(core.cone_offset)))
    lower, upper = np.where(wide.lower >= 0, 0.0, -np.inf), np.where(wide.upper <= 0, 0.0, np.inf)
    return replace(wide, rows=Rows.stack(parts), lower=lower, upper=upper, constant=0.0)
