"""The term for a probability that is optimised, or that has any other limit than a fixed one."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..model.caps import highest
from ..model.composite import Composite
from ..model.core import Core
from ..model.model import Model
from ..model.outcomes import Affine
from ..model.term import Replacement, Term
from ..numerics import tolerances
from ..numerics.arrays import Array, dense
from .tail import OUTLYING, Tail


@dataclass(frozen=True, eq=False)
class EventProbability(Term):
    """`z[level]` is at most the probability that the outcome reaches `z[threshold]`, a fixed column."""

    outcomes: Affine | Composite
    probs: Array
    level: int
    threshold: int
    soft: bool

    description = "a prob anywhere but under a fixed limit"
    by_mass = True

    @property
    def key(self) -> int:
        return self.threshold

    def reached(self, z: Array) -> float:
        return float(self.probs @ (self.outcomes.values(z) >= z[self.threshold] - tolerances.FEASIBLE))

    def subset(self, kept: Array) -> "EventProbability":
        return replace(self, outcomes=self.outcomes.subset(kept), probs=self.probs[kept] / self.probs[kept].sum())

    def between(self, core: Core, lowest: float, highest: float = np.inf) -> Replacement:
        """A tail term that keeps the `lowest` of the mass, with a level up to the `highest`."""
        core = core.with_bounds(self.level, upper=min(highest, core.upper[self.level]))
        budget = max(1 - lowest * (1 - tolerances.MASS), 0.0)
        return core, [Tail(self.outcomes, self.probs, self.threshold, budget, True)] * bool(lowest > tolerances.MASS)

    def capped(self, core: Core) -> Core:
        if not isinstance(self.outcomes, Affine):
            return core
        possible = highest(self.outcomes, core).min(axis=1) >= core.lower[self.threshold] - tolerances.FEASIBLE
        cap = float(self.probs @ possible) + tolerances.ROUNDING
        return core.with_bounds(self.level, upper=min(cap, core.upper[self.level]))

    def restriction(self, core: Core, z: Array) -> tuple[Core, list[Term], Array]:
        return *self.between(core, kept := self.reached(z), kept), z

    @property
    def outputs(self) -> Array:
        return np.array([self.threshold, self.level])

    @property
    def outlying_share(self) -> float:
        return OUTLYING

    def size_outputs(self, sizes: Array) -> None:
        super().size_outputs(sizes)
        sizes[self.level] = 1.0

    def evened(self, sizes: Array) -> "EventProbability":
        """Each part of a joint event is compared with 0, so it may have its own scale."""
        return self if (outcomes := self.outcomes.evened(sizes)) is self.outcomes else replace(self, outcomes=outcomes)

    def simplified(self, core: Core) -> Replacement:
        """With only a floor on it, it is a chance constraint."""
        floored = core.isolated[self.level] and core.cost[self.level] == 0
        return self.between(core, core.lower[self.level]) if floored else (core, [self])

    def margin(self, most: float) -> float:
        """By how much the search clears the threshold of this scaled term, if its inequality is strict.

        That is small beside the event's constants, and more than the allowance with which `prob` counts a scenario.
        """
        outcomes, origin = self.outcomes, np.zeros(self.outcomes.columns.max(initial=-1) + 1)
        constants = np.abs(outcomes.offset if isinstance(outcomes, Affine) else outcomes.values(origin))
        constants = constants[np.isfinite(constants) & (constants > tolerances.ROUNDING)]
        if not constants.size:
            return most
        typical = float(np.median(constants))
        return max(min(most, typical / 16), 20 * tolerances.EVENT * typical)

    def least_step(self, core: Core) -> float:
        """The least positive value that the outcomes can take, if they are whole multiples of integers. Otherwise 0."""
        outcomes = self.outcomes
        if not (isinstance(outcomes, Affine) and outcomes.exact is None and core.integer[outcomes.columns].all()):
            return 0.0
        entries = outcomes.matrix.data if sp.issparse(outcomes.matrix) else dense(outcomes.matrix)
        if (entries % 1).any() or (outcomes.gain % 1).any():
            return 0.0
        return float(np.where(outcomes.offset % 1 > 0, outcomes.offset % 1, 1.0).min())


def with_probabilities(model: Model, lowest: Array, highest: Array) -> Model:
    """Each of the model's probabilities held `between` these."""
    core, terms, tails = model.core, model.of(EventProbability), list[Term]()
    for term, low, high in zip(terms, lowest, highest):
        core, added = term.between(core, low, high)
        tails += added
    return model.derived(core, terms, tails)
