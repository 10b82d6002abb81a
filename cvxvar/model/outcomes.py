"""Outcomes: one concave function of the columns per scenario, each the least of some affine pieces."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from ..ambiguity.supports import Atoms, Box
from ..ambiguity.utility import Utility
from ..numerics.arrays import Array, Matrix
from .composite import Composite
from .pieces import Pieces, evening

_SAMPLE = 2000  # rows from which a spread or a covariance is estimated


@dataclass(frozen=True, eq=False)
class Affine:
    """Scenario `s` yields the least of `width` consecutive entries of `matrix @ (gain * z[columns]) + offset`.

    The matrix is the user's own, never copied or scaled: signs and units are in `gain`.
    """

    matrix: Matrix
    columns: Array
    gain: Array
    offset: Array
    width: int = 1
    # Where columns only bound a concave expression from below, this gives the expression's own values.
    exact: Callable[[Array], Array] | None = None
    curved: bool = False  # whether such an expression differs between scenarios

    @property
    def count(self) -> int:
        return len(self.offset) // self.width

    @property
    def simple(self) -> bool:
        """Whether each outcome is one affine function."""
        return self.width == 1

    @property
    def inputs(self) -> Array:
        return self.columns

    def entries(self, z: Array) -> Array:
        """Of shape (scenarios, width)."""
        y = z[self.columns] if self.exact is None else self.exact(z)
        return (self.matrix @ (self.gain * y) + self.offset).reshape(-1, self.width)

    def values(self, z: Array) -> Array:
        entries = self.entries(z)
        return entries[:, 0] if self.simple else entries.min(axis=1)

    def rows(self, index: Array) -> Pieces:
        """The pieces with these positions in the matrix."""
        block = self.matrix[index]
        block = block @ sp.diags(self.gain) if sp.issparse(block) else block * self.gain
        return Pieces(index // self.width, index, self.columns, block, self.offset[index])

    def pieces(self, z: Array, scenarios: Array) -> Pieces:
        """The piece that gives each of these scenarios its outcome at `z`."""
        return self.rows(
            scenarios if self.simple else scenarios * self.width + self.entries(z)[scenarios].argmin(axis=1)
        )

    def subset(self, scenarios: Array) -> "Affine":
        index = (scenarios[:, None] * self.width + np.arange(self.width)).ravel()
        return replace(self, matrix=self.matrix[index], offset=self.offset[index])

    def joined(self, groups: Array) -> "Affine":
        """With each row of these scenarios as one, which yields the least of them."""
        return replace(self.subset(groups.ravel()), width=self.width * groups.shape[1])

    def widened(self, columns: Array) -> "Affine":
        """With one of these columns added to each scenario's outcome."""
        own = sp.kron(sp.identity(self.count), np.ones((self.width, 1)))
        matrix, gain = sp.hstack([sp.csr_array(self.matrix), own], "csr"), np.append(self.gain, np.ones(self.count))
        return Affine(sp.csr_array(matrix), np.append(self.columns, columns), gain, self.offset, self.width)

    def sample(self) -> Pieces:
        """Evenly spaced scenarios, with all their pieces."""
        scenarios = np.arange(0, self.count, -(-self.count * self.width // _SAMPLE) if self.count > 20 else 1)
        return self.rows((scenarios[:, None] * self.width + np.arange(self.width)).ravel())

    def spread(self, sizes: Array, outliers: float = 0.0) -> float:
        """The typical variation between scenarios when the columns have these sizes."""
        return self.sample().spread(sizes, outliers)

    def rescaled(self, sizes: Array, unit: float) -> "Affine":
        return replace(self, gain=self.gain * sizes[self.columns] / unit, offset=self.offset / unit)

    def evened(self, sizes: Array) -> "Affine":
        """With each of a scenario's entries scaled to one size, which keeps their signs."""
        if self.simple:
            return self
        sample = self.sample()
        lengths = np.maximum(abs(sample.block) @ sizes[sample.columns], np.abs(sample.offset))
        if (factors := evening(lengths.reshape(-1, self.width))) is None:
            return self
        rows = np.tile(factors, self.count)
        return replace(self, matrix=sp.csr_array(sp.diags(rows)) @ self.matrix, offset=self.offset * rows)

    def homogeneous(self, multiple: int) -> "Affine | None":
        """With the offsets as the coefficients of this column."""
        if self.curved or not self.offset.any():
            return None if self.curved else replace(self, exact=None)
        parts = [self.matrix, self.offset[:, None]]
        matrix = sp.csr_array(sp.hstack(parts)) if sp.issparse(self.matrix) else np.hstack(parts)
        return Affine(matrix, np.append(self.columns, multiple), np.append(self.gain, 1.0), 0 * self.offset, self.width)

    @cached_property
    def ranking(self) -> Array:
        """For each entry, the scenarios by rising offset."""
        return np.argsort(self.offset.reshape(-1, self.width).T, axis=1, kind="stable")

    @cached_property
    def only_offsets_vary(self) -> bool:
        """Whether all scenarios have the same coefficients: random right-hand sides."""
        if self.count > 1 and abs(self.matrix[: self.width] - self.matrix[self.width : 2 * self.width]).sum() > 0:
            return False
        return bool(abs(self.matrix[self.width :] - self.matrix[: -self.width]).sum() == 0)


@dataclass(frozen=True, eq=False)
class Transported:
    """Scenario `s` yields `min(w @ atom + ratio[s] * price * distance)` over the atoms it can be moved to.

    The columns are the weights and then the price. With a `utility`, that of `w @ atom` counts instead.
    """

    support: Box | Atoms
    columns: Array
    gain: Array
    ratio: Array
    utility: Utility | None = None
    simple = False

    @property
    def count(self) -> int:
        return len(self.ratio)

    def values(self, z: Array) -> Array:
        pieces = self.pieces(z, np.arange(self.count))
        return pieces.block @ z[self.columns] + pieces.offset

    def pieces(self, z: Array, scenarios: Array) -> Pieces:
        y = self.gain * z[self.columns]
        prices = np.maximum(self.ratio[scenarios] * y[-1], self.support.open_price(y[:-1])) * (1 + 1e-9)
        if self.utility is None:
            (atoms, distances), offset = self.support.moves(y[:-1], prices, scenarios), np.zeros(len(scenarios))
        else:
            (atoms, distances), ends = self.utility.moves(self.support, y[:-1], prices, scenarios)
            atoms, offset = atoms * self.utility.slopes[ends, None], self.utility.intercepts[ends]
        block = np.column_stack([atoms, self.ratio[scenarios] * distances]) * self.gain
        keys = block @ np.cos(np.arange(block.shape[1])) + np.pi * scenarios + offset
        return Pieces(scenarios, keys, self.columns, block, offset)

    @property
    def inputs(self) -> Array:
        return self.columns[:-1]

    def homogeneous(self, multiple: int) -> "Transported | None":
        return self if self.utility is None else None

    def nominal(self) -> Affine:
        """The outcomes when nothing is moved."""
        return Affine(self.support.scenarios, self.columns[:-1], self.gain[:-1], np.zeros(self.count))

    def spread(self, sizes: Array, outliers: float = 0.0) -> float:
        return self.nominal().spread(sizes, outliers) * (1.0 if self.utility is None else self.utility.steepest or 1.0)

    def rescaled(self, sizes: Array, unit: float) -> "Transported":
        utility = None if self.utility is None else self.utility.scaled(1 / unit)
        return replace(self, gain=self.gain * sizes[self.columns] / unit, utility=utility)


@dataclass(frozen=True, eq=False)
class Distances:
    """`level + (transported - level) / ratio`: the level plus a lower bound on each scenario's distance from it."""

    transported: Transported
    level: int
    simple = False

    @property
    def count(self) -> int:
        return self.transported.count

    @property
    def columns(self) -> Array:
        return np.append(self.transported.columns, self.level)

    def values(self, z: Array) -> Array:
        return z[self.level] + (self.transported.values(z) - z[self.level]) / self.transported.ratio

    def pieces(self, z: Array, scenarios: Array) -> Pieces:
        pieces, stretch = self.transported.pieces(z, scenarios), 1 / self.transported.ratio[scenarios]
        return pieces._replace(
            columns=self.columns, block=np.column_stack([pieces.block * stretch[:, None], 1 - stretch])
        )


Outcomes: TypeAlias = Affine | Composite | Transported | Distances


def combination(outcomes: Outcomes, z: Array, weights: Array) -> tuple[Array, float]:
    """Coefficients and offset of the weighted sum of the pieces that are active at `z`."""
    used = np.flatnonzero(weights)
    if isinstance(outcomes, Affine) and outcomes.simple and 10 * len(used) > len(weights):  # no copy of the rows
        return (weights @ outcomes.matrix) * outcomes.gain, float(weights @ outcomes.offset)
    pieces = outcomes.pieces(z, used)
    return weights[used] @ pieces.block, float(weights[used] @ pieces.offset)
