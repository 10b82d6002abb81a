"""Curves: convex functions pushed up, the non-convex half of a difference-of-convex problem."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..numerics.arrays import Array, Matrix
from .core import Rows


class ConvexFunction(Protocol):
    """A function from a vector to a vector, convex in each entry."""

    def value(self, y: Array) -> Array:
        """NaN or infinite outside the domain."""

    def arguments_of_entries(self) -> list[Array]:
        """For each entry of the value, the positions in `y` that it may depend on."""

    def slopes(self, y: Array, tie: float) -> Iterator[Matrix]:
        """Jacobians at `y`: none if there is no gradient, and one per vertex at a kink, ties judged by `tie`."""


@dataclass(frozen=True, eq=False)
class Curve:
    """`unit * z[level] <= function(gain * z[columns])`, entry by entry."""

    function: ConvexFunction
    columns: Array
    gain: Array
    level: Array
    unit: Array | float
    soft: bool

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
