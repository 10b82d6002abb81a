"""A product of two columns, which becomes a difference of squares once they are scaled."""

from dataclasses import dataclass, replace

import numpy as np

from ..model.core import Core, Rows
from ..model.term import Replacement, Term
from ..numerics.arrays import Array
from .reverse_convex import ReverseConvex
from .squares import Squares


@dataclass(frozen=True, eq=False)
class Product(Term):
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

    scale_free, outcomes = False, None

    @property
    def inputs(self) -> Array:
        return np.append(self.first if self.numerator is None else self.numerator, self.second)

    @property
    def outputs(self) -> Array:
        return np.concatenate([self.plus, self.minus, *([] if self.numerator is None else [self.first.ravel()])])

    def size_outputs(self, sizes: Array) -> None:
        if self.numerator is not None:
            sizes[self.first] = sizes[self.numerator, None] / sizes[self.second]
        sizes[self.plus] = sizes[self.minus] = (sizes[self.first] * sizes[self.second]).max(axis=1)

    def rescaled(self, sizes: Array) -> "Product":
        return replace(self, weights=self.weights * sizes[self.first] * sizes[self.second] / sizes[self.plus, None])

    def simplified(self, core: Core) -> Replacement:
        """By `4 a b = (a + b)**2 - (a - b)**2`: a reverse convex term for `plus`, and cones for `minus`."""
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
        term = ReverseConvex(function, columns, np.ones(len(columns)), self.plus, 1.0, self.soft)
        return core.with_cones(np.arange(core.size), matrix, offset, count), [term]
