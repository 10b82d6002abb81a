"""Sums of squares and their roots, the commonest curves, and products, which are differences of those."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..numerics.arrays import Array, Matrix
from .core import Core, Rows
from .curves import Curve


@dataclass(frozen=True, eq=False)
class Squares:
    """Entry `k` is the sum of the squares of the rows of `matrix @ y` that it owns, or the `root` of that sum."""

    matrix: Matrix
    owners: Array  # of the rows, in rising order
    root: bool = False

    @cached_property
    def starts(self) -> Array:
        return np.searchsorted(self.owners, np.arange(self.owners[-1] + 2))

    def value(self, y: Array) -> Array:
        sums = np.bincount(self.owners, (self.matrix @ y) ** 2)
        return np.sqrt(sums) if self.root else sums

    def slopes(self, y: Array, tie: float) -> Iterator[Matrix]:
        """A root at zero takes the slope along the diagonal."""
        weights = 2 * (self.matrix @ y)
        if self.root:
            weights = np.where(np.bincount(self.owners, weights**2)[self.owners] > 0, weights, 1.0)
            weights /= np.sqrt(np.bincount(self.owners, weights**2))[self.owners]
        if len(self.starts) == 2:
            yield (weights @ self.matrix)[None]
            return
        cells, columns, starts, rows, values = self._pattern
        sums = np.bincount(cells, values * weights[rows], len(columns))
        yield sp.csr_array((sums, columns, starts), shape=(len(starts) - 1, len(y)))

    @cached_property
    def _pattern(self) -> tuple[Array, ...]:
        """Each entry's cell in the Jacobian, the Jacobian's columns and starts, and the entries' rows and values."""
        entries, width = sp.coo_array(self.matrix), self.matrix.shape[1]
        keys, cells = np.unique(self.owners[entries.row] * width + entries.col, return_inverse=True)
        starts = np.searchsorted(keys // width, np.arange(len(self.starts)))
        return cells, (keys % width).astype(np.int32), starts.astype(np.int32), entries.row, entries.data

    def arguments_of_entries(self) -> list[Array]:
        matrix = sp.csr_array(self.matrix)
        return [np.unique(each) for each in np.split(matrix.indices, matrix.indptr[self.starts[1:-1]])]

    def typical(self, sizes: Array) -> Array:
        """Each entry where one column has its size and the others are 0, at the most."""
        sums = sp.csr_array((np.ones(len(self.owners)), np.arange(len(self.owners)), self.starts))
        squares = (sums @ sp.csr_array(self.matrix).power(2) @ sp.diags(sizes**2)).max(axis=1).toarray().ravel()
        return np.sqrt(squares) if self.root else squares


def merged(curves: list[Curve]) -> list[Curve]:
    """With the sums of squares of each kind as one scaled curve, whose tangents then cost one pass."""
    kinds: dict[tuple[bool, bool], list[Curve]] = {}
    for curve in curves:
        if isinstance(curve.function, Squares):
            kinds.setdefault((curve.function.root, curve.soft), []).append(curve)
    others = [curve for curve in curves if not isinstance(curve.function, Squares)]
    return others + [_joined(alike, *kind) for kind, alike in kinds.items()]


def _joined(curves: list[Curve], root: bool, soft: bool) -> Curve:
    columns = np.unique(np.concatenate([curve.columns for curve in curves]))
    parts, owners, count = [], [], 0
    for curve in curves:
        squares = curve.function
        assert isinstance(squares, Squares)
        rows = Rows.of(np.searchsorted(columns, curve.columns), squares.matrix, 0.0)
        gain, units = (
            np.zeros(len(columns)),
            np.broadcast_to(curve.unit, curve.level.shape) ** (1 if root else 0.5),
        )
        gain[np.searchsorted(columns, curve.columns)] = curve.gain
        parts.append(rows._replace(values=rows.values * gain[rows.columns] / units[squares.owners[rows.owners]]))
        owners.append(count + squares.owners)
        count += len(curve.level)
    function = Squares(Rows.stack(parts).matrix(len(columns)), np.concatenate(owners), root)
    levels = np.concatenate([curve.level for curve in curves])
    return Curve(function, columns, np.ones(len(columns)), levels, 1.0, soft)


@dataclass(frozen=True, eq=False)
class Product:
    """`z[plus] - z[minus]` is at most the sum along each row of `weights * z[first] * z[second]`.

    It waits until the columns are scaled, so that the two factors are of one size when they are added and subtracted.
    If `numerator` is given, `first` stands for its quotient by `second`, and takes its size from them.
    """

    first: Array
    second: Array
    weights: Array
    plus: Array
    minus: Array
    soft: bool
    numerator: Array | None = None

    def rescaled(self, sizes: Array) -> "Product":
        return replace(self, weights=self.weights * sizes[self.first] * sizes[self.second] / sizes[self.plus, None])

    def expanded(self, core: Core) -> tuple[Core, Curve]:
        """By `4 a b = (a + b)**2 - (a - b)**2`: a curve for `plus`, and cones for `minus`."""
        count, length = self.first.shape
        halves, signs = np.sqrt(np.abs(self.weights)).ravel() / 2, np.sign(self.weights).ravel()
        sums, differences = (
            Rows.single(self.first.ravel(), halves, 0.0).plus(self.second.ravel(), sign * signs * halves)
            for sign in (1, -1)
        )
        # (minus + 1/4, minus - 1/4, differences) is in the cone just where `minus` is at least their squares.
        sides = Rows.single(self.minus, 1.0, 0.0)
        order = np.column_stack(
            [np.arange(2 * count).reshape(2, -1).T, 2 * count + np.arange(len(halves)).reshape(count, -1)]
        )
        matrix = Rows.stack([sides, sides, differences]).matrix(core.size)[order.ravel()]
        matrix.sum_duplicates()
        offset = np.tile(np.append([0.25, -0.25], np.zeros(length)), count)
        columns, summed = np.unique(sums.columns), sums.matrix(core.size)
        summed.sum_duplicates()
        function = Squares(summed[:, columns], np.repeat(np.arange(count), length))
        curve = Curve(function, columns, np.ones(len(columns)), self.plus, 1.0, self.soft)
        return core.with_cones(np.arange(core.size), matrix, offset, count), curve
