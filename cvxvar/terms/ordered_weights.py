"""The ordered weighted average behind the Gini measures."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.core import Core, Rows
from ..model.outcomes import Affine, combination
from ..model.term import RowPool, Separator, Term
from ..numerics import tolerances
from ..numerics.arrays import Array
from ..numerics.distribution import tail_gini_weights

_MANY_CUTS = 500  # in one solve, after which an objective may end a little short of its bound


@dataclass(frozen=True, eq=False)
class OrderedWeights(Term):
    """`z[level]` is at most the tail Gini measure of the outcomes. One sort gives a cut."""

    outcomes: Affine
    probs: Array
    level: int
    alpha: float

    soft = False
    positively_homogeneous = True

    @property
    def convex(self) -> bool:
        return True

    def reached(self, z: Array) -> float:
        values = self.outcomes.values(z)
        return float(tail_gini_weights(values, self.probs, self.alpha) @ values)

    def cut(self, z: Array) -> Rows:
        weights = tail_gini_weights(self.outcomes.values(z), self.probs, self.alpha)
        slopes, offset = combination(self.outcomes, z, weights)
        return Rows.of(np.append(self.outcomes.columns, self.level), np.append(slopes, -1.0), -offset)

    def quadratic_model(self, z: Array, prices: Array, others: list[Array]) -> tuple[list[Rows], list[Any]]:
        return [self.cut(point) for point in (z, *others)], []

    def separator(self, core: Core, pool: RowPool, near: Array | None) -> Separator:
        pool.spare = max(pool.spare, 3 * len(self.outcomes.columns) + 100)
        free = self.level < core.size and core.isolated[self.level] and core.lower[self.level] == -np.inf
        return Cuts(self, pool, near, bool(free))


class Cuts:
    """The term by cutting planes, taken at a running average of the solutions so that they do not zigzag."""

    def __init__(self, term: OrderedWeights, pool: RowPool, near: Array | None, free: bool) -> None:
        """A `free` level is one that only the objective prices, so that an excess is a gap and no violation."""
        self.term, self.pool, self.centre, self.free = term, pool, near, free
        self.last, self.count = np.zeros(0), 0
        pool.add_cuts(term.cut(np.zeros(pool.width) if near is None else near))

    def refine(self, z: Array) -> bool:
        tiring = self.free and self.count > _MANY_CUTS
        if z[self.term.level] - self.term.reached(z) <= (tolerances.TAILING_OFF if tiring else tolerances.FEASIBLE / 2):
            self.count = 0
            return False
        self.count += 1
        size = len(z) if self.centre is None else min(len(z), len(self.centre))
        self.centre = z if self.centre is None else self.centre[:size] + 0.3 * (z[:size] - self.centre[:size])
        cut = self.term.cut(self.centre)
        if cut.values @ z[cut.columns] >= cut.lower[0] - tolerances.FEASIBLE:
            cut = self.term.cut(z)
        if np.array_equal(cut.values, self.last):  # the solver cannot hold this cut any more exactly
            return False
        self.last = cut.values
        self.pool.add_cuts(cut, lasting=False)
        return True
