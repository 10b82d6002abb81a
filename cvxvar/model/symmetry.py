"""Scales each cone by its own symmetry, so that its parts may have very different sizes.

cvxpy pairs a square or a logarithm's argument with the constant 1, in which 1e-8 drowns and which drowns in 1e10.

- A power cone, `prod(bases ** weights) >= abs(last)`, keeps its shape when the bases are scaled and `last` follows.
  A rotated second-order cone, `u * v >= norm(x) ** 2`, is one with equal weights.
- An exponential cone, `x <= y * log(z / y)`, does when `z` is divided by `s` and `y * log(s)` is taken from `x`.
- A semidefinite matrix does when a row and its column are scaled alike.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from ..numerics.arrays import Array, power_of_two
from .cones import exponents
from .core import Core, row_max

_UNEVEN = 16.0  # the ratio of sizes from which an exponential or semidefinite cone is scaled: less only adds entries
_STEEPEST = 200.0  # exponent from which no size is guessed, as its square would overflow


class Symmetries:
    """`matrix @ z + offset` are the cones' rows, with `u` and `v` in place of the first two of each rotated one.

    A *part* is a run of rows that must share one scale. `starts` holds the first row of each.
    """

    def __init__(self, core: Core, point: Array) -> None:
        """`point` is where the exponentials are expected to be taken."""
        assert core.cone_matrix is not None
        self.cones, count = core.cones, len(core.cone_offset)
        sizes, kinds = np.array([cone.size for cone in core.cones]), np.array([cone.kind for cone in core.cones])
        self.firsts = np.cumsum(sizes) - sizes
        self.rotated = _rotated(core.cone_matrix, self.firsts[(kinds == "soc") & (sizes > 2)])
        self.matrix, self.offset = core.cone_matrix, core.cone_offset
        if self.rotated.size:
            turn = _turn(count, self.rotated, 1.0)
            self.matrix, self.offset = sp.csr_array(turn @ self.matrix), turn @ self.offset
            self.matrix.eliminate_zeros()
        opens = np.repeat(np.isin(kinds, ("exp", "power", "powers")), sizes)
        opens[self.firsts] = opens[self.rotated + 1] = opens[self.rotated + 2] = True
        self.part, self.starts = np.cumsum(opens) - 1, np.append(np.flatnonzero(opens), count)
        self.limits = row_max(np.abs(self.offset), self.starts)
        self.constants = self.limits * (np.diff(self.matrix.indptr[self.starts]) == 0)

        # In each power cone, the logarithms of the parts' sizes times these weights sum to 0.
        powers = np.flatnonzero(np.isin(kinds, ("power", "powers")))
        weights = [np.append(exponents(core.cones[index]), -1.0) for index in powers]
        self.weights = np.concatenate([np.tile([0.5, 0.5, -1.0], len(self.rotated)), *weights])
        lengths = np.append(np.full(len(self.rotated), 3), sizes[powers])
        self.group = np.repeat(np.arange(len(lengths)), lengths)
        heads = self.part[np.append(self.rotated, self.firsts[powers])]
        self.members = (heads - np.cumsum(lengths) + lengths)[self.group] + np.arange(len(self.group))
        self.exponentials = self.firsts[kinds == "exp"]
        self.exponents = (self.matrix @ point + self.offset)[self.exponentials]

    def completed(self, sizes: Array) -> Array:
        """The parts' sizes, in which 0 is unknown, with those that follow from the others of their cone."""
        sizes, known = sizes.copy(), np.where(sizes > 0, sizes, self.constants)
        lacking = known[self.members] == 0
        logs = np.log(np.where(lacking, 1.0, known[self.members])) * self.weights
        alone = lacking & (np.bincount(self.group, lacking) == 1)[self.group]
        sizes[self.members[alone]] = np.exp(-np.bincount(self.group, logs)[self.group] / self.weights)[alone]
        parts = self.part[self.exponentials] + np.arange(3)[:, None]
        x, y, z = known[parts]
        with np.errstate(all="ignore"):
            exponent = np.where(self.constants[parts[1]] > 0, np.clip(self.exponents / y, -_STEEPEST, _STEEPEST), 0.0)
            middle = np.where(sizes[parts[2]] > 0, z, sizes[parts[0]])
            guesses = [y * np.maximum(np.abs(np.log(z / y)), 1), middle, (x > 0) * y * np.exp(exponent)]
        sizes[parts] = np.where(known[parts] > 0, sizes[parts], np.nan_to_num(guesses, posinf=0.0))
        return sizes

    def solved(self, columns: Array) -> Array:
        """Sizes for unknown columns that power cones tie to each other, as in cvxpy's tree of cones for a power."""
        matrix, owners = self.matrix, np.repeat(self.part, np.diff(self.matrix.indptr))
        known = np.maximum(
            row_max(np.abs(matrix.data) * columns[matrix.indices], matrix.indptr[self.starts]), self.limits
        )
        unknown = np.full(len(known), -1)
        cells = np.flatnonzero((columns[matrix.indices] == 0) & (known[owners] == 0))
        unknown[owners[cells]], known[owners[cells]] = matrix.indices[cells], np.abs(matrix.data[cells])
        used = unknown[self.members] >= 0
        if not used.any():
            return np.zeros(len(columns))
        places = self.group[used], unknown[self.members][used]
        table = sp.csr_array((self.weights[used], places), shape=(self.group.max() + 1, len(columns)))
        logs = np.bincount(self.group, self.weights * np.log(np.where(known > 0, known, 1.0))[self.members])
        return np.exp(lsqr(table, -logs)[0]) * np.isin(np.arange(len(columns)), places[1])

    def balanced(self, columns: Array) -> tuple[sp.csr_array, Array, sp.csr_array] | None:
        """Equivalent cones whose parts are alike at these column sizes, and the map to them from the core's rows."""
        matrix, count = self.matrix, len(self.offset)
        rows = np.maximum(row_max(np.abs(matrix.data) * columns[matrix.indices], matrix.indptr), np.abs(self.offset))
        stretch = self._power_stretches(row_max(rows, self.starts))[self.part]
        first = self.exponentials
        ratios = _if_uneven(rows[first + 2], rows[first + 1])
        stretch[first + 2] = 1 / ratios
        for cone, start in zip(self.cones, self.firsts):
            if cone.kind == "psd":
                i, j = np.tril_indices(cone.setting)
                diagonal = rows[start + np.flatnonzero(i == j)]
                factors = power_of_two(np.sqrt(_if_uneven(np.full(len(diagonal), diagonal.max()), diagonal)))
                stretch[start : start + cone.size] = factors[i] * factors[j]
        if (stretch == 1).all():
            return None
        shifts = sp.csr_array((-np.log(ratios), (first, first + 1)), shape=(count, count))
        back = _turn(count, self.rotated, 0.5) @ (sp.diags(stretch) + shifts)
        return sp.csr_array(back @ matrix), back @ self.offset, sp.csr_array(back @ _turn(count, self.rotated, 1.0))

    def _power_stretches(self, sizes: Array) -> Array:
        """By part. Each base goes to the weighted geometric mean of the bases."""
        bases, own, stretch = self.weights > 0, sizes[self.members], np.ones(len(sizes))
        logs = np.log2(np.where(own > 0, own, 1.0)) * bases
        steps = np.round(np.bincount(self.group, logs * self.weights)[self.group] - logs) * bases
        steps *= (np.bincount(self.group, bases & (own == 0)) == 0)[self.group]
        stretch[self.members] = np.exp2(
            np.where(bases, steps, np.bincount(self.group, steps * self.weights)[self.group])
        )
        return stretch


def _if_uneven(top: Array, bottom: Array) -> Array:
    """Their ratio as a power of two, or 1 where it is near that or not known."""
    ratios = power_of_two(np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0))
    return np.where(np.maximum(ratios, 1 / ratios) > _UNEVEN, ratios, 1.0)


def _rotated(matrix: sp.csr_array, firsts: Array) -> Array:
    """Those of these cones whose first two rows share all their columns, each of which cancels in `u` or in `v`."""
    lengths = np.diff(matrix.indptr)
    firsts = firsts[(lengths[firsts] == lengths[firsts + 1]) & (lengths[firsts] > 0)]
    if not firsts.size:
        return firsts
    return firsts[np.asarray(abs(abs(matrix[firsts]) - abs(matrix[firsts + 1])).sum(axis=1)).ravel() == 0]


def _turn(count: int, firsts: Array, factor: float) -> sp.csr_array:
    """Puts this multiple of their sum and of their difference in place of each such row and the next."""
    diagonal, beside = np.ones(count), np.zeros(count - 1)
    diagonal[firsts], diagonal[firsts + 1], beside[firsts] = factor, -factor, factor
    turn = sp.csr_array(sp.diags([beside, diagonal, beside], [-1, 0, 1]))
    turn.eliminate_zeros()
    return turn
