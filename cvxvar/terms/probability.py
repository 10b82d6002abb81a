"""The term for a probability that is optimised, or that has any other limit than a fixed one."""

from dataclasses import dataclass, field, replace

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
from .nested import NestedTail, Parts
from .tail import OUTLYING, Tail


@dataclass(frozen=True, eq=False)
class EventProbability(Term):
    """`z[level]` is at most the probability that the outcome reaches `z[threshold]`, a fixed column."""

    outcomes: Affine | Composite
    probs: Array
    level: int
    threshold: int
    soft: bool
    parts: Parts | None = field(default=None, kw_only=True)

    description = "a prob anywhere but under a fixed limit"
    by_mass = True

    @property
    def key(self) -> int:
        return self.threshold

    @property
    def resolution(self) -> float:
        """The least change of the probability that is worth a search."""
        return float(self.probs.min())

    def values(self, z: Array) -> Array:
        return self._by_scenario(self.outcomes.values(z))

    def _by_scenario(self, values: Array) -> Array:
        return values if self.parts is None else self.parts.values(values)

    def reached(self, z: Array) -> float:
        return float(self.probs @ (self.values(z) >= z[self.threshold] - tolerances.FEASIBLE))

    def subset(self, kept: Array) -> "EventProbability":
        outcomes, parts = self.parts.subset(self.outcomes, kept) if self.parts else (self.outcomes.subset(kept), None)
        return replace(self, outcomes=outcomes, parts=parts, probs=self.probs[kept] / self.probs[kept].sum())

    def between(self, core: Core, lowest: float, highest: float = np.inf) -> Replacement:
        """A tail term that keeps the `lowest` of the mass, with a level up to the `highest`."""
        core = core.with_bounds(self.level, upper=min(highest, core.upper[self.level]))
        budget, ranging = max(1 - lowest * (1 - tolerances.MASS), 0.0), lowest < highest < np.inf
        if lowest <= tolerances.MASS:
            return core, []
        fields, kept = (self.outcomes, self.probs, self.threshold, budget, True), self.level if ranging else None
        return core, [Tail(*fields, kept=kept) if self.parts is None else NestedTail(*fields, self.parts, kept=kept)]

    def capped(self, core: Core) -> Core:
        if not isinstance(self.outcomes, Affine):
            return core
        best = self._by_scenario(highest(self.outcomes, core).min(axis=1))
        cap = float(self.probs @ (best >= core.lower[self.threshold] - tolerances.FEASIBLE)) + tolerances.ROUNDING
        return core.with_bounds(self.level, upper=min(cap, core.upper[self.level]))

    def restriction(self, core: Core, z: Array) -> tuple[Core, list[Term], Array] | None:
        core, terms = self.between(core, kept := self.reached(z), kept)
        return terms[0].restriction(core, z) if terms else (core, [], z)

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
        if (parts := self.parts) is None:
            outcomes = self.outcomes.evened(sizes)
            return self if outcomes is self.outcomes else replace(self, outcomes=outcomes)
        whole = self.outcomes.joined(np.arange(self.outcomes.count).reshape(-1, len(parts.masses)))
        if (outcomes := whole.evened(sizes)) is whole:
            return self
        if isinstance(outcomes, Affine):
            return replace(self, outcomes=replace(outcomes, width=outcomes.width // len(parts.masses)))
        return replace(self, outcomes=replace(outcomes, index=outcomes.index.reshape(self.outcomes.count, -1)))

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
