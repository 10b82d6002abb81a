"""Reverse convex terms: convex functions pushed up, the non-convex half of a difference-of-convex problem."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..model.core import Core, Rows
from ..model.term import Term
from ..numerics.arrays import Array, Matrix, power_of_two


class ConvexFunction(Protocol):
    """A function from a vector to a vector, convex in each entry."""

    def value(self, y: Array) -> Array:
        """NaN or infinite outside the domain."""

    def arguments_of_entries(self) -> list[Array]:
        """For each entry of the value, the positions in `y` that it may depend on."""

    def typical(self, sizes: Array) -> Array:
        """The size of each entry of the value, where the arguments have these."""

    def slopes(self, y: Array, tie: float) -> Iterator[Matrix]:
        """Jacobians at `y`: none if there is no gradient, and one per vertex at a kink, ties judged by `tie`."""


@dataclass(frozen=True, eq=False)
class ReverseConvex(Term):
    """`unit * z[level] <= function(gain * z[columns])`, entry by entry."""

    function: ConvexFunction
    columns: Array
    gain: Array
    level: Array
    unit: Array | float
    soft: bool

    description = "difference-of-convex terms, which include a joint prob that is pushed down"
    scale_free, outcomes = False, None

    @property
    def inputs(self) -> Array:
        return self.columns

    def size_outputs(self, sizes: Array) -> None:
        sizes[self.level] = power_of_two(self.function.typical(sizes[self.columns]))

    def rescaled(self, sizes: Array) -> "ReverseConvex":
        return replace(self, gain=sizes[self.columns], unit=sizes[self.level])

    def restriction(self, core: Core, z: Array) -> tuple[Core, list[Term], Array] | None:
        return None if (rows := next(self.tangents(z), None)) is None else (core.with_rows(rows), [], z)

    def reached(self, z: Array) -> Array:
        return self.function.value(self.gain * z[self.columns]) / self.unit

    def tangents(self, z: Array, tie: float = 0.0) -> Iterator[Rows]:
        """Rows that imply the term and are tight at `z`, one set per vertex of the subdifferential."""
        y = self.gain * z[self.columns]
        value = self.function.value(y)
        if not np.isfinite(value).all():
            return
        for slopes in self.function.slopes(y, tie * float(np.abs(self.gain).max())):
            rows = Rows.of(np.arange(len(y)), slopes, (slopes @ y - value) / self.unit)
            values = rows.values * self.gain[rows.columns] / np.broadcast_to(self.unit, value.shape)[rows.owners]
            yield rows._replace(columns=self.columns[rows.columns], values=values).plus(self.level, -1.0)
