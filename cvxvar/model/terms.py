"""The terms that tie a Model's columns to its scenarios."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..numerics import tolerances
from ..numerics.arrays import Array
from ..numerics.distribution import split_tail, tail_gini_weights
from .core import Rows
from .outcomes import Affine, Outcomes, combination


@dataclass(frozen=True, eq=False)
class Tail:
    """The scenarios whose outcome is below `z[level]` weigh at most `budget`.

    Every VaR and every chance constraint becomes one of these. `soft` says that a constraint leans on the level, so
    that a search may have to miss it on the way.
    """

    outcomes: Outcomes
    probs: Array
    level: int
    budget: float
    soft: bool

    @cached_property
    def convex(self) -> bool:
        """Whether no scenario may be dropped."""
        return bool(self.probs.min() > self.budget)

    @cached_property
    def most_dropped(self) -> int:
        return int(np.searchsorted(np.cumsum(np.sort(self.probs)), self.budget, side="right"))

    @cached_property
    def disasters(self) -> Array | None:
        """The mask of the scenarios that dwarf the others, if there are any and they may be dropped together."""
        columns = self.outcomes.columns
        if not (isinstance(self.outcomes, Affine) and columns.size):
            return None
        mask = replace(self.outcomes, exact=None).values(np.ones(columns.max() + 1)) < -tolerances.FAR * len(columns)
        return mask if mask.any() and self.allows(mask) else None

    def split(self, values: Array) -> tuple[Array, int]:
        """The worst scenarios that may be dropped, and the next one, which sets the level."""
        return split_tail(values, self.probs, self.budget)

    def allows(self, dropped: Array) -> bool:
        """Whether the scenarios of this mask may be dropped together."""
        return bool(self.probs @ dropped <= self.budget)

    def reached(self, z: Array) -> float:
        """The highest level that the point supports."""
        values = self.outcomes.values(z)
        return float(values[self.split(values)[1]])

    def worst(self, values: Array) -> Array:
        """The mask of the worst scenarios that may be dropped."""
        dropped = np.zeros(len(values), dtype=bool)
        dropped[self.split(values)[0]] = True
        return dropped


@dataclass(frozen=True, eq=False)
class Share:
    """`z[level]` is at most the probability that the outcome reaches `z[threshold]`, a fixed column."""

    outcomes: Outcomes
    probs: Array
    level: int
    threshold: int
    soft: bool

    def reached(self, z: Array) -> float:
        return float(self.probs @ (self.outcomes.values(z) >= z[self.threshold] - tolerances.FEASIBLE))

    def at_least(self, share: float) -> list[Tail]:
        """The tail term that keeps this much of the mass, or none if nothing need be kept."""
        if share <= tolerances.MASS:
            return []
        budget = max(1 - share * (1 - tolerances.MASS), 0.0)
        return [Tail(self.outcomes, self.probs, self.threshold, budget, soft=True)]


@dataclass(frozen=True, eq=False)
class Hinge:
    """`z[total] >= weights @ max(z[threshold] - outcomes, 0)`: the convex heart of CVaR, shortfall and MAD."""

    outcomes: Outcomes
    weights: Array
    threshold: int
    total: int

    def excess(self, z: Array) -> float:
        """By how much the point violates the term."""
        return float(self.weights @ np.maximum(z[self.threshold] - self.outcomes.values(z), 0) - z[self.total])

    def cut(self, z: Array, inside: Array | None = None) -> Rows:
        """The valid row that counts the scenarios of the mask in full; by default those below the threshold at `z`."""
        weights = self.weights * (self.outcomes.values(z) < z[self.threshold] if inside is None else inside)
        slopes, offset = combination(self.outcomes, z, weights)
        columns = np.append(self.outcomes.columns, [self.threshold, self.total])
        return Rows.of(columns, np.append(slopes, [-weights.sum(), 1.0]), -offset)

    def sampled(self, scenarios: Array) -> "Hinge":
        assert isinstance(self.outcomes, Affine)
        weights = self.weights[scenarios]
        return replace(
            self, outcomes=self.outcomes.subset(scenarios), weights=weights * self.weights.sum() / weights.sum()
        )


@dataclass(frozen=True, eq=False)
class Spectrum:
    """`z[level]` is at most the tail Gini measure of the outcomes: an ordered weighted average, so one sort cuts."""

    outcomes: Affine
    probs: Array
    level: int
    alpha: float

    def reached(self, z: Array) -> float:
        values = self.outcomes.values(z)
        return float(tail_gini_weights(values, self.probs, self.alpha) @ values)

    def excess(self, z: Array) -> float:
        return float(z[self.level] - self.reached(z))

    def cut(self, z: Array) -> Rows:
        weights = tail_gini_weights(self.outcomes.values(z), self.probs, self.alpha)
        slopes, offset = combination(self.outcomes, z, weights)
        return Rows.of(np.append(self.outcomes.columns, self.level), np.append(slopes, -1.0), -offset)
