"""The least probability of an event over a Kantorovich ball, after Chen, Kuhn and Wiesemann.

It is at least `1 - alpha` just where the worst VaR at `alpha` reaches the event's floor.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..ambiguity.adversary import Adversary, filled_level, mass_left
from ..model.core import Core
from ..model.outcomes import Affine
from ..model.term import Replacement, Term
from ..numerics import tolerances
from ..numerics.arrays import Array
from ..numerics.distribution import tail_mass
from .probability import EventProbability
from .worst_var import WorstVar

_RESOLUTION = 1e-5  # of the search: finer takes more steps, for less than any `gap`
_LEAST = 1e-9  # of the mass that may fail: any ball makes some fail, and less would divide by 0


@dataclass(frozen=True, eq=False)
class WorstProbability(EventProbability):
    """`worst` is the worst VaR whose level is the threshold, and which holds the outcomes. Its `alpha` is open."""

    worst: WorstVar

    description = "ball.prob"
    by_mass = False

    @property
    def resolution(self) -> float:
        return _RESOLUTION

    def reached(self, z: Array) -> float:
        return self.worst.probability(z)

    def between(self, core: Core, lowest: float, highest: float = np.inf) -> Replacement:
        core = core.with_bounds(self.level, upper=min(highest, core.upper[self.level]))
        return core, [replace(self.worst, alpha=max(1 - lowest, _LEAST), soft=True)] * bool(lowest > tolerances.MASS)

    def capped(self, core: Core) -> Core:
        return core

    def nominal(self) -> EventProbability:
        sample = self.worst.nominal()
        assert isinstance(sample.outcomes, Affine)
        return EventProbability(sample.outcomes, sample.probs, self.level, self.threshold, self.soft)

    def subset(self, kept: Array) -> "WorstProbability":
        worst: Any = self.worst.subset(kept)
        return replace(self, worst=worst, outcomes=worst.outcomes)

    def evened(self, sizes: Array) -> "WorstProbability":
        return self

    def rescaled(self, sizes: Array) -> "WorstProbability":
        return replace(self, worst=(worst := self.worst.rescaled(sizes)), outcomes=worst.outcomes)


@dataclass(frozen=True, eq=False)
class WorstMargin(WorstVar):
    """The same as a worst VaR with free support, for outcomes that are themselves the distances from failure.

    `unit` is a column that is fixed at 1 in the user's units, and at `one` in the Model's.
    """

    outcomes: Any
    unit: int
    one: float = 1.0

    description = "ball.prob"
    positively_homogeneous = False

    @property
    def price(self) -> int:
        return self.unit

    @property
    def allowance(self) -> float:
        return self.adversary.radius / self.one

    @property
    def sample(self) -> Affine:
        return self.outcomes

    def needed_price(self, z: Array) -> float:
        return self.one

    def _dearest(self, core: Core) -> float:
        return self.one

    def reached(self, z: Array) -> float:
        values = self.outcomes.values(z)
        return filled_level(values, tail_mass(values, self.adversary.probs, self.alpha), self.adversary.radius)

    def probability(self, z: Array) -> float:
        distances = np.maximum(self.outcomes.values(z) - z[self.level], 0)
        return float(mass_left(distances, self.adversary.probs, self.adversary.radius).sum())

    def subset(self, kept: Array) -> "WorstMargin":
        kept = np.flatnonzero(self.adversary.probs)[kept]
        return replace(self, outcomes=self.outcomes.subset(kept), adversary=self.adversary.subset(kept))

    def rescaled(self, sizes: Array) -> Term:
        adversary: Adversary = replace(self.adversary, radius=self.adversary.radius / sizes[self.level])
        return replace(super().rescaled(sizes), adversary=adversary, one=self.one / sizes[self.unit])
