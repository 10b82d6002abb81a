"""A model's convex part as a quadratic program: each cone and convex term becomes a tangent and a curvature.

This is the subproblem of sequential quadratic programming. It agrees with the model to second order at an exact
solution, the anchor, and points that are found on it are solved exactly afterwards.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...convex.subproblem import Solution
from ...model.core import Core, Rows
from ...model.model import Model
from ...numerics import tolerances
from ...numerics.arrays import Array

_APEX = 1e-6  # this near to a cone's apex or edge, its curvature is too large to mean anything


class Approximation(NamedTuple):
    """The objective gains `(|plus @ step|**2 - |minus @ step|**2) / 2` at a step from the anchor."""

    core: Core  # without cones
    plus: sp.csr_array
    minus: sp.csr_array
    row_duals: Array
    column_duals: Array

    def hessian(self, basis: Array) -> Array:
        """In the coordinates of a basis."""
        hessian = np.zeros((basis.shape[1],) * 2)
        if self.core.quadratic is not None:
            hessian += basis.T @ (self.core.quadratic @ basis)
        for factor, sign in ((self.plus, 1), (self.minus, -1)):
            if factor.nnz:
                moved = factor @ basis
                hessian += sign * moved.T @ moved
        return hessian


def is_exact(model: Model) -> bool:
    """Whether the approximation is the convex part itself."""
    return not model.core.cones and len(model.terms) == len(model.tails)


def approximated(model: Model, anchor: Solution, others: Sequence[Solution]) -> Approximation:
    """What does not bind at the anchor has no curvature there, so it also gets tangents at the other solutions."""
    core, answer, z = model.core, anchor.answer, anchor.z[: model.core.size]
    row_duals = answer.row_duals[: core.rows.size] if answer.column_duals.size else np.zeros(core.rows.size)
    column_duals = answer.column_duals[: core.size] if answer.column_duals.size else np.zeros(core.size)
    nothing = sp.csr_array((0, core.size))
    if is_exact(model):
        return Approximation(core, nothing, nothing, row_duals, column_duals)
    rows, duals, plus, minus = [], [row_duals], [nothing], nothing
    # What the core's own multipliers leave of the gradient is the price of the terms.
    prices = core.cost - row_duals @ core.matrix - column_duals + (0 if core.quadratic is None else core.quadratic @ z)
    if core.cone_matrix is not None and answer.cone_duals.size:
        prices -= answer.cone_duals @ core.cone_matrix
        tangents, multipliers, curved, factor, minus = _cones(core, z, answer.cone_duals)
        rows.append(tangents)
        duals.append(multipliers)
        plus.append(factor)
        for other in others:
            if other.answer.cone_duals.size:
                rows.append(_dual_cuts(core, other.answer.cone_duals, ~curved, tolerances.ACTIVE)[0])
    for term in model.terms:
        cuts, factors = term.quadratic_model(z, prices, [other.z for other in others])
        rows += cuts
        plus += factors
    flat = core.without_cones().with_rows(*rows)
    row_duals = np.concatenate(duals)
    row_duals = np.append(row_duals, np.zeros(flat.rows.size - len(row_duals)))
    return Approximation(flat, sp.vstack(plus, format="csr"), minus, row_duals, column_duals)


def _dual_cuts(core: Core, duals: Array, wanted: Array, least: float) -> tuple[Rows, Array]:
    """A point of the dual cone is a valid row. For the wanted cones, that row and the length of the dual."""
    sizes = np.array([cone.size for cone in core.cones])
    starts = np.append(0, np.cumsum(sizes))
    lengths = np.sqrt(np.add.reduceat(duals**2, starts[:-1]))
    unit = duals / np.repeat(np.maximum(lengths, 1e-300), sizes)
    kept = np.flatnonzero(wanted & (lengths > least))
    sums = sp.csr_array((unit, np.arange(len(duals)), starts), shape=(len(sizes), len(duals)))[kept]
    return Rows.of(np.arange(core.size), sums @ core.cone_matrix, -(sums @ core.cone_offset)), lengths[kept]


def _cones(core: Core, z: Array, duals: Array) -> tuple[Rows, Array, Array, sp.csr_array, sp.csr_array]:
    """The tangents, their multipliers, which cones have a curvature, and its two factors."""
    assert core.cone_matrix is not None
    values = core.cone_matrix @ z + core.cone_offset
    kinds, sizes = np.array([cone.kind for cone in core.cones]), np.array([cone.size for cone in core.cones])
    starts, owners = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)
    active = np.sqrt(np.bincount(owners, duals**2)) > tolerances.ACTIVE
    diagonal, along, against = np.zeros((3, len(values)))

    # The Hessian of norm(x) is (I - u u') / norm(x), where u is the direction of x.
    body = np.ones(len(values), dtype=bool)
    body[starts] = False
    norms = np.sqrt(np.bincount(owners, body * values**2))
    curved = active & (kinds == "soc") & (norms > _APEX)
    cells = body & curved[owners]
    diagonal[cells] = np.sqrt(np.abs(duals[starts]) / np.maximum(norms, _APEX))[owners[cells]]
    against[cells] = diagonal[cells] * values[cells] / norms[owners[cells]]

    # Those of y log(z / y) and of x^a y^(1 - a) have rank one.
    for kind, first in (("exp", 1), ("power", 0)):
        chosen = np.flatnonzero(active & (kinds == kind))
        chosen = chosen[np.minimum(values[starts[chosen] + first], values[starts[chosen] + first + 1]) > _APEX]
        at = starts[chosen] + first
        if kind == "exp":
            weights = np.abs(duals[at - 1]) * values[at]
        else:
            exponents = np.array([core.cones[index].setting for index in chosen])
            weights = np.abs(duals[at + 2] * values[at + 2]) * exponents * (1 - exponents)
        along[at], along[at + 1], curved[chosen] = (
            np.sqrt(weights) / values[at],
            -np.sqrt(weights) / values[at + 1],
            True,
        )

    def by_cone(entries: Array) -> sp.csr_array:
        return sp.csr_array((entries, (owners, np.arange(len(values)))))[np.flatnonzero(curved)] @ core.cone_matrix

    plus = sp.vstack([sp.diags(diagonal) @ core.cone_matrix, by_cone(along)], format="csr")
    return *_dual_cuts(core, duals, np.ones(len(sizes), dtype=bool), 0.0), curved, sp.csr_array(plus), by_cone(against)
