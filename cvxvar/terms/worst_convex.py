"""A convex worst case over a Kantorovich ball, where it is left to the exchange method."""

from dataclasses import dataclass

import numpy as np

from ..ambiguity.expressions import Worst
from ..model.outcomes import Affine
from ..model.term import Term
from ..numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class WorstConvex(Term):
    """`z[level]` is at most the worst mean or CVaR, or minus the worst shortfall, left for the exchange method."""

    formula: Worst
    radius: float
    outcomes: Affine  # of the sample
    target: int
    level: int

    description = "a worst case that is left to the exchange method"
    soft = False

    @property
    def outputs(self) -> Array:
        return np.array([self.target, self.level])

    def operands(self, z: Array) -> tuple[Array, float, float]:
        return self.outcomes.gain * z[self.outcomes.columns], self.radius, float(z[self.target])

    def reached(self, z: Array) -> float:
        return self.formula.at(*self.operands(z)) * (-1 if self.formula.kind == "shortfall" else 1)
