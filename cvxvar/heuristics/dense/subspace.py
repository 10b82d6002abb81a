"""The directions in which a search moves: those that keep the equalities, and in a wide model a shortlist of them."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ...model.core import Core
from ...numerics import tolerances
from ...numerics.arrays import Array
from .approximation import Approximation

_WIDE, _SHORTLIST = (
    240,
    160,
)  # directions from which a model is cut down, and to which: more see further, at their square
_MOST = 480  # directions if too few limits bind for that, chosen at random, with the same trade
_BINDING = 1e-6  # the slack up to which a limit binds
_PIVOT = 1e-3  # of a row's largest entry: the smallest one by which the row is solved for a column


class Subspace(NamedTuple):
    """The points `origin + basis @ x`, which meet the core where `limits @ x >= floors`."""

    basis: Array
    limits: Array
    floors: Array
    complete: bool  # whether it holds all optimal points


def subspace(
    approximation: Approximation, origin: Array, pinned: Array, read: Array, points: Array, rng: np.random.Generator
) -> Subspace:
    """Around a point of the core. The `pinned` columns stay as they are there, and terms depend on the `read` ones.

    In a wide model, limits that bind at the origin are held: those with large multipliers that the points do not leave.
    """
    core = approximation.core
    lower, upper = np.append(core.rows.lower, core.lower), np.append(core.rows.upper, core.upper)
    activity = np.append(core.matrix @ origin, origin)
    held = lower >= upper
    held[core.rows.size + pinned] = True
    binding = ~held & (np.minimum(activity - lower, upper - activity) <= _BINDING)
    held[_defining_rows(core, read, binding)] = True
    count = core.size - int(np.count_nonzero(held))
    surplus = count - _SHORTLIST if count > _WIDE else 0
    if surplus > 0:
        candidates = np.flatnonzero(binding & ~held)
        moves = np.hstack([(core.matrix @ (points - origin).T).T, points - origin])[:, candidates]
        prices = np.abs(np.append(approximation.row_duals, approximation.column_duals))[candidates]
        firmness = prices * rng.lognormal(0, 0.5, len(prices)) - 1e6 * (np.abs(moves).max(axis=0) > 1e-4)
        held[candidates[np.argsort(-firmness, kind="stable")[:surplus]]] = True

    free = np.flatnonzero(~held[core.rows.size :])
    directions = _null_space(core.matrix[np.flatnonzero(held[: core.rows.size])][:, free])
    count = directions.shape[1]
    if count > _MOST:
        directions = directions[:, np.sort(rng.permutation(count)[:_MOST])]
    basis = np.zeros((core.size, directions.shape[1]))
    basis[free] = directions.toarray()
    slopes = np.vstack([core.matrix @ basis, basis])
    moving = ~held & (np.abs(slopes).max(axis=1, initial=0.0) > tolerances.RANK)
    below, above = moving & np.isfinite(lower), moving & np.isfinite(upper)
    floors = np.append((lower - activity)[below], (activity - upper)[above])
    return Subspace(basis, np.vstack([slopes[below], -slopes[above]]), floors, surplus <= 0 and count <= _MOST)


def _defining_rows(core: Core, read: Array, binding: Array) -> Array:
    """The binding rows that alone hold some column back, as `t <= log(x)` holds `t`. They bind at every optimum."""
    lone = (np.bincount(core.rows.columns, minlength=core.size) == 1) & (core.cost != 0)
    lone &= np.isinf(core.lower) & np.isinf(core.upper)
    lone[read] = False
    if core.quadratic is not None:
        lone[core.quadratic.indices] = False
    rows = np.repeat(np.arange(core.rows.size), np.diff(core.rows.starts))[lone[core.rows.columns]]
    return rows[binding[rows]]


def _null_space(matrix: sp.csr_array) -> sp.csr_array:
    """A basis that stays sparse where it can: a row with a column of its own is solved for that column."""
    count, size = matrix.shape
    rows, sizes = np.repeat(np.arange(count), np.diff(matrix.indptr)), np.abs(matrix.data)
    uses, largest = np.bincount(matrix.indices, minlength=size), np.zeros(count)
    np.maximum.at(largest, rows, sizes)
    own = np.flatnonzero((uses[matrix.indices] == 1) & (sizes > _PIVOT * largest[rows]))
    if not own.size:
        used, identity = np.flatnonzero(uses), sp.csr_array(sp.identity(size))
        if not used.size:
            return identity
        mixed = sp.csr_array(
            la.null_space(matrix[np.flatnonzero(largest)][:, used].toarray(), rcond=tolerances.RANK / 10)
        )
        return sp.csr_array(sp.hstack([identity[:, np.flatnonzero(uses == 0)], identity[:, used] @ mixed]))
    own = own[np.argsort(-sizes[own], kind="stable")]
    solved, first = np.unique(rows[own], return_index=True)
    pivots, rest = matrix.indices[own[first]], np.ones(size, dtype=bool)
    rest[pivots] = False
    # The columns that are left give the pivots, and themselves.
    position, pivot_of, divisor = np.cumsum(rest) - 1, np.full(count, -1), np.ones(count)
    pivot_of[solved], divisor[solved] = pivots, -matrix.data[own[first]]
    cells, kept = (pivot_of[rows] >= 0) & rest[matrix.indices], np.flatnonzero(rest)
    values = np.append(np.ones(len(kept)), (matrix.data / divisor[rows])[cells])
    places = np.append(kept, pivot_of[rows[cells]]), position[np.append(kept, matrix.indices[cells])]
    basis = sp.csr_array((values, places), shape=(size, len(kept)))
    return basis if len(solved) == count else basis @ _null_space(matrix[np.flatnonzero(pivot_of < 0)][:, kept])
