"""The worst VaR over a Kantorovich ball whose distributions stay on the sample's scenarios."""

from dataclasses import dataclass, replace

import numpy as np

from ..ambiguity.adversary import Adversary
from ..model.core import Core, Rows
from ..model.outcomes import Affine, Transported
from ..model.term import Replacement
from ..numerics.arrays import Array
from .expected_shortfall import ExpectedShortfall
from .tail import Tail


@dataclass(frozen=True, eq=False)
class WorstVarOnAtoms(Tail):
    """The worst VaR on "atoms": scenarios may be dropped only while the adversary cannot gather `alpha` on them."""

    adversary: Adversary
    alpha: float

    description = 'ball.var on "atoms"'
    by_mass = False

    @property
    def convex(self) -> bool:
        return False

    def split(self, values: Array) -> tuple[Array, int]:
        order = np.argsort(values, kind="stable")
        count = self.adversary.harmless(order, self.alpha)
        return order[:count], int(order[count])

    def allows(self, dropped: Array) -> bool:
        return super().allows(dropped) and not self.adversary.can_fill(np.flatnonzero(dropped), self.alpha)

    def subset(self, kept: Array) -> "WorstVarOnAtoms":
        assert isinstance(self.outcomes, Affine)
        adversary = self.adversary.subset(kept)
        return replace(self, outcomes=self.outcomes.subset(kept), probs=adversary.probs, adversary=adversary)

    def cvar_restriction(self, core: Core, discarded: Array | None) -> Replacement:
        """The worst CVaR."""
        threshold, total, price = range(core.size, core.size + 3)
        sample = self.outcomes
        assert isinstance(sample, Affine)
        gain = np.append(sample.gain, np.abs(sample.gain).max())
        moved = Transported(self.adversary.support, np.append(sample.columns, price), gain, np.ones(sample.count))
        slopes = np.array([1.0, -1.0, -self.adversary.radius * gain[-1] / self.alpha, -1.0])
        core = core.with_columns(3, lower=[-np.inf, -np.inf, 0.0])
        core = core.with_rows(Rows.of([threshold, total, price, self.level], slopes, 0.0))
        return core, [ExpectedShortfall(moved, self.probs / self.alpha, threshold, total)]
