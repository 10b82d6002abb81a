"""The mean of the best scenarios, as in least trimmed squares: a `cvar` or a `sum_smallest` that is pushed down."""

from dataclasses import dataclass

import numpy as np

from ..model.caps import highest
from ..model.composite import Composite
from ..model.core import Core, Rows
from ..model.outcomes import Affine
from ..model.term import Replacement, Term
from ..numerics import tolerances
from ..numerics.arrays import Array, padded
from .expected_shortfall import ExpectedShortfall
from .tail import OUTLYING, Tail


@dataclass(frozen=True, eq=False)
class TrimmedMean(Term):
    """`z[level]` is at most the mean of the `count` highest outcomes, which are equally likely."""

    outcomes: Affine | Composite
    count: int
    level: int
    soft: bool
    top: float = np.inf  # 0 if no outcome can be positive

    description = "a cvar or a sum_smallest that is pushed down"
    positively_homogeneous = True

    @property
    def outlying_share(self) -> float:
        return max(1 - self.count / self.outcomes.count, OUTLYING)

    def reached(self, z: Array) -> float:
        return float(np.sort(self.values(z))[-self.count :].mean())

    def capped(self, core: Core) -> Core:
        return core.with_bounds(self.level, upper=min(self.top, core.upper[self.level]))

    def restriction(self, core: Core, z: Array) -> tuple[Core, list[Term], Array]:
        """The mean of those that are the highest at the point, which is their CVaR over all their mass."""
        values, threshold, total = self.values(z), core.size, core.size + 1
        outcomes = self.outcomes.subset(np.sort(np.argsort(values, kind="stable")[-self.count :]))
        core = core.with_columns(2).with_rows(Rows.of([threshold, total, self.level], [1.0, -1.0, -1.0], 0.0))
        z = padded(z, core.size)
        z[threshold] = values.max()
        return core, [ExpectedShortfall(outcomes, np.full(self.count, 1 / self.count), threshold, total)], z

    def guide(self, core: Core, z: Array) -> Replacement:
        """The lowest of them."""
        return core, [self._tail(self.outcomes, self.level)]

    def as_tails(self, core: Core) -> Replacement:
        """Each scenario that is kept pays what it lacks to a threshold, which is best above all outcomes."""
        outcomes, threshold = self.outcomes, core.size
        lacks = threshold + 1 + np.arange(outcomes.count)
        top = highest(outcomes, core).min(axis=1).max() if isinstance(outcomes, Affine) else np.inf
        top = min(top, self.top)
        core = core.with_columns(1, *((top, top) if np.isfinite(top) else ())).with_columns(len(lacks), 0.0)
        slopes = np.append([1.0, -1.0], np.full(len(lacks), -1 / self.count))
        core = core.with_rows(Rows.of([threshold, self.level, *lacks], slopes, 0.0))
        return core, [self._tail(outcomes.widened(lacks), threshold)]

    def _tail(self, outcomes: Affine | Composite, level: int) -> Tail:
        count = outcomes.count
        return Tail(outcomes, np.full(count, 1 / count), level, 1 - self.count / count + tolerances.MASS, self.soft)
