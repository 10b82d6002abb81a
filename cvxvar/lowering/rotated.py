"""Rotated second-order cones, `u * v >= norm(x)**2`, as cvxpy writes squares, roots and reciprocals.

It pairs a square with the constant 1, so a square of 1e-8 would drown in it. Scaling `u` up and `v` down cures that.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..model.core import Core, row_max
from ..numerics.arrays import Array


class Rotated(NamedTuple):
    """`matrix @ z + offset` are the cones' rows, with `u` and `v` in place of the first two of each rotated one."""

    matrix: sp.csr_array
    offset: Array
    firsts: Array  # the rows that hold a `u`


def rotated(core: Core) -> Rotated:
    """A cone counts as rotated if its first two rows share all their columns, and each cancels in `u` or in `v`."""
    assert core.cone_matrix is not None
    matrix, sizes = core.cone_matrix, np.array([cone.size for cone in core.cones])
    starts, lengths = np.cumsum(sizes) - sizes, np.diff(matrix.indptr)
    firsts = starts[np.array([cone.kind == "soc" for cone in core.cones]) & (sizes > 2)]
    firsts = firsts[(lengths[firsts] == lengths[firsts + 1]) & (lengths[firsts] > 0)]
    if firsts.size:
        firsts = firsts[np.asarray(abs(abs(matrix[firsts]) - abs(matrix[firsts + 1])).sum(axis=1)).ravel() == 0]
    if not firsts.size:
        return Rotated(matrix, core.cone_offset, firsts)
    turn = _turn(len(lengths), firsts, 1.0)
    turned = sp.csr_array(turn @ matrix)
    turned.eliminate_zeros()
    return Rotated(turned, turn @ core.cone_offset, firsts)


def balanced(cones: Rotated, sizes: Array) -> tuple[sp.csr_array, Array, sp.csr_array]:
    """Equivalent cones in which `u` and `v` are alike at these column sizes, and the map to them from the core's."""
    matrix, firsts, count = cones.matrix, cones.firsts, len(cones.offset)
    each = np.maximum(row_max(np.abs(matrix.data) * sizes[matrix.indices], matrix.indptr), np.abs(cones.offset))
    u, v, stretch = each[firsts], each[firsts + 1], np.ones(count)
    stretch[firsts] = np.exp2(np.round(np.log2(np.where(u * v > 0, v, 1.0) / np.where(u * v > 0, u, 1.0)) / 2))
    stretch[firsts + 1] = 1 / stretch[firsts]
    back = _turn(count, firsts, 0.5) @ sp.diags(stretch)
    return sp.csr_array(back @ matrix), back @ cones.offset, sp.csr_array(back @ _turn(count, firsts, 1.0))


def _turn(count: int, firsts: Array, factor: float) -> sp.csr_array:
    """Puts this multiple of their sum and of their difference in place of each such row and the next."""
    diagonal, beside = np.ones(count), np.zeros(count - 1)
    diagonal[firsts], diagonal[firsts + 1], beside[firsts] = factor, -factor, factor
    turn = sp.csr_array(sp.diags([beside, diagonal, beside], [-1, 0, 1]))
    turn.eliminate_zeros()
    return turn
