"""Sums of squares and their roots: the commonest functions of reverse convex terms."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..model.core import Rows
from ..model.model import Model
from ..numerics.arrays import Array, Matrix
from .reverse_convex import ReverseConvex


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


def merged(model: Model) -> Model:
    """With the sums of squares of each kind as one scaled term, whose tangents then cost one pass."""
    kinds: dict[tuple[bool, bool], list[ReverseConvex]] = {}
    for term in model.of(ReverseConvex):
        if isinstance(term.function, Squares):
            kinds.setdefault((term.function.root, term.soft), []).append(term)
    old = [term for alike in kinds.values() for term in alike]
    return model.derived(without=old, adding=[_joined(alike, *kind) for kind, alike in kinds.items()])


def _joined(terms: list[ReverseConvex], root: bool, soft: bool) -> ReverseConvex:
    columns = np.unique(np.concatenate([term.columns for term in terms]))
    parts, owners, count = [], [], 0
    for term in terms:
        squares = term.function
        assert isinstance(squares, Squares)
        rows = Rows.of(np.searchsorted(columns, term.columns), squares.matrix, 0.0)
        gain, units = (
            np.zeros(len(columns)),
            np.broadcast_to(term.unit, term.level.shape) ** (1 if root else 0.5),
        )
        gain[np.searchsorted(columns, term.columns)] = term.gain
        parts.append(rows._replace(values=rows.values * gain[rows.columns] / units[squares.owners[rows.owners]]))
        owners.append(count + squares.owners)
        count += len(term.level)
    function = Squares(Rows.stack(parts).matrix(len(columns)), np.concatenate(owners), root)
    levels = np.concatenate([term.level for term in terms])
    return ReverseConvex(function, columns, np.ones(len(columns)), levels, 1.0, soft)
