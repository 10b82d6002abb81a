"""Affine functions that bound some scenarios' outcomes from above."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..numerics import tolerances
from ..numerics.arrays import Array, Matrix, dense, power_of_two
from .core import Rows, row_max

_UNEVEN = 16.0  # the ratio of sizes from which parts are scaled apart: less would copy tables that serve as they are
_OUTLYING = 100.0  # times the median piece: with less, ordinary fat tails would count as outliers


class Pieces(NamedTuple):
    """Affine functions `block @ z[columns] + offset`, each at least its scenario's outcome."""

    scenarios: Array
    keys: Array  # equal keys mean equal pieces
    columns: Array
    block: Matrix
    offset: Array

    def at_least(self, threshold: int) -> Rows:
        """The rows `piece >= z[threshold]`."""
        if sp.issparse(self.block):
            return Rows.of(self.columns, self.block, -self.offset).plus(threshold, -1.0)
        block = np.column_stack([self.block, np.full(len(self.offset), -1.0)])
        return Rows.of(np.append(self.columns, threshold), block, -self.offset)

    def select(self, which: Array) -> "Pieces":
        return Pieces(self.scenarios[which], self.keys[which], self.columns, self.block[which], self.offset[which])

    def spread(self, sizes: Array, outliers: float = 0.0) -> float:
        """The typical variation between them when the columns have these sizes, without this share of outliers."""
        if outliers and (kept := self._ordinary(sizes, outliers)) is not None:
            return self.select(kept).spread(sizes)
        if sp.issparse(self.block) and self.block.nnz < 0.05 * np.prod(self.block.shape):
            spreads = np.abs(self.block.data * sizes[self.columns][self.block.indices])
            largest = spreads.max(initial=0.0)
        else:
            block = dense(self.block) * sizes[self.columns]
            spreads, largest = block.std(axis=0), np.abs(block).max(initial=0.0)
        largest = max(largest, np.abs(self.offset).max())
        varying = spreads[spreads > tolerances.RANK * largest]
        return float(max(np.median(varying) if varying.size else 0.0, self.offset.std()) or largest or 1.0)

    def _ordinary(self, sizes: Array, outliers: float) -> Array | None:
        if sp.issparse(self.block):
            block = sp.csr_array(self.block)
            lengths = row_max(np.abs(block.data) * sizes[self.columns][block.indices], block.indptr)
        else:
            lengths = np.abs(self.block * sizes[self.columns]).max(axis=1, initial=0.0)
        lengths = np.maximum(lengths, np.abs(self.offset))
        if not lengths.any():
            return None
        ordinary = lengths <= _OUTLYING * np.median(lengths[lengths > 0])
        return np.flatnonzero(ordinary) if 0 < 1 - ordinary.mean() <= outliers else None


def evening(lengths: Array) -> Array | None:
    """A factor for each part, from the sizes of its entries in some scenarios. None if they are alike already."""
    typical = np.median(lengths, axis=0)
    typical = np.where(typical > 0, typical, lengths.max(axis=0))
    known = typical > tolerances.ROUNDING * typical.max()
    if not known.any() or typical[known].max() <= _UNEVEN * typical[known].min():
        return None
    return np.where(known, 1 / power_of_two(typical / np.median(typical[known])), 1.0)
