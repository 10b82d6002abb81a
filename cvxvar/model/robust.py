"""The terms for worst values over a Kantorovich ball."""

from dataclasses import dataclass, replace

import numpy as np

from ..ambiguity.adversary import Adversary
from ..ambiguity.expressions import Worst
from ..ambiguity.supports import Box
from ..numerics.arrays import Array
from ..numerics.distribution import budget_below
from .core import Core, Rows
from .outcomes import Affine, Distances, Outcomes, Transported
from .terms import Hinge, Tail

_LEAST_RATIO = 1e-4  # keeps the weight of a scenario that is pinned against the box finite


@dataclass(frozen=True, eq=False)
class AtomsTail(Tail):
    """The worst VaR on "atoms": scenarios may be dropped only while the adversary cannot gather `alpha` on them."""

    adversary: Adversary
    alpha: float

    @property
    def convex(self) -> bool:
        return False

    def split(self, values: Array) -> tuple[Array, int]:
        order = np.argsort(values, kind="stable")
        count = self.adversary.harmless(order, self.alpha)
        return order[:count], int(order[count])

    def allows(self, dropped: Array) -> bool:
        return super().allows(dropped) and not self.adversary.can_fill(np.flatnonzero(dropped), self.alpha)


@dataclass(frozen=True, eq=False)
class RobustVar:
    """`z[level]` is at most the worst VaR over a ball in a box, which may be open.

    That holds when bringing the nearest `alpha` of the mass down to the level costs the radius or more. The core
    keeps the price column at or above the dual norm of the weights.
    """

    outcomes: Transported
    adversary: Adversary
    level: int
    alpha: float
    soft: bool

    @property
    def box(self) -> Box:
        assert isinstance(self.adversary.support, Box)
        return self.adversary.support

    @property
    def price(self) -> int:
        return int(self.outcomes.columns[-1])

    @property
    def allowance(self) -> float:
        """The radius per unit of the price column."""
        return self.adversary.radius * float(self.outcomes.gain[-1])

    def weights(self, z: Array) -> Array:
        return (self.outcomes.gain * z[self.outcomes.columns])[:-1]

    def reached(self, z: Array) -> float:
        return self.adversary.var(self.weights(z), self.alpha)

    def nominal(self) -> Tail:
        """The sample's own VaR, which is a relaxation."""
        likely = np.flatnonzero(self.adversary.probs)
        outcomes = self.outcomes.nominal()
        if len(likely) < outcomes.count:
            outcomes = outcomes.subset(likely)
        return Tail(outcomes, self.adversary.probs[likely], self.level, budget_below(self.alpha), self.soft)

    def surrogate(self, core: Core, z: Array) -> tuple[Core, Tail]:
        """A plain tail term with about the same slope near `z`: the middle of the moved band, less its price."""
        tail = self.nominal()
        values, level = tail.outcomes.values(z), self.reached(z)
        band = max(self.alpha - tail.probs @ (values <= level), tail.probs.min() / 2)
        core, column = core.with_columns(1), core.size
        middle = replace(tail, level=column, budget=budget_below(self.alpha - min(band, self.alpha) / 2))
        rate = self.allowance / band
        shift = level - (middle.reached(z) - rate * self.box.dual_norm(self.weights(z)) / self.outcomes.gain[-1])
        return core.with_rows(Rows.of([column, self.price, self.level], [1.0, -rate, -1.0], -shift)), middle

    def restriction(self, core: Core, z: Array | None) -> tuple[Core, Hinge | Tail]:
        """A convex term that implies this one and is tight at `z`. Without a point, no scenario is dropped.

        With the scenarios under the level dropped, the cheapest `room` of the rest must cost the radius:
        `room * edge - sum(p * max(edge - distance, 0)) >= radius * price`, distances being in units of outcome.
        """
        probs, ratio = self.adversary.probs, np.ones(self.outcomes.count)
        dropped = np.zeros(len(probs), dtype=bool)
        if z is not None and (w := self.weights(z)).any():
            level, values = self.reached(z), self.outcomes.nominal().values(z)
            if not self.box.free and level <= self.box.worst_corner(w) @ w + 1e-9:  # the box alone sets the value
                corner = replace(self.outcomes, ratio=np.zeros(1))
                return self._closed_sides(core, w), Tail(corner, np.ones(1), self.level, 0.0, self.soft)
            dropped = values < level
            if not self.box.free:
                ratio = np.clip(self.box.reach(w, level)[1] / self.box.dual_norm(w), _LEAST_RATIO, 1.0)
        room = self.alpha - probs @ dropped
        edge, total, threshold = range(core.size, core.size + 3)
        core = core.with_columns(3, lower=[0.0, 0.0, -np.inf]).with_rows(
            Rows.of([edge, total, self.price], [1.0, -1.0, -self.allowance / room], 0.0),
            Rows.of([threshold, edge, self.level], [1.0, -1.0, -1.0], 0.0, 0.0),
        )
        outcomes: Outcomes = self.outcomes.nominal()
        if not self.box.free:
            outcomes = Distances(replace(self.outcomes, ratio=ratio), self.level)
        return core, Hinge(outcomes, probs * ~dropped / room, threshold, total)

    def _closed_sides(self, core: Core, w: Array) -> Core:
        """No weight on a side of the box that is open, where the worst corner would be infinite."""
        columns = self.outcomes.columns[:-1]
        lower = np.where(np.isinf(self.box.upper), np.maximum(core.lower[columns], 0), core.lower[columns])
        upper = np.where(np.isinf(self.box.lower), np.minimum(core.upper[columns], 0), core.upper[columns])
        return core.with_bounds(columns, lower, upper)


@dataclass(frozen=True, eq=False)
class Ambiguous:
    """`z[level]` is at most the worst mean or CVaR, or minus the worst shortfall, left for the exchange method."""

    formula: Worst
    radius: float
    outcomes: Affine  # of the sample
    target: int
    level: int

    def operands(self, z: Array) -> tuple[Array, float, float]:
        return self.outcomes.gain * z[self.outcomes.columns], self.radius, float(z[self.target])

    def reached(self, z: Array) -> float:
        return self.formula.at(*self.operands(z)) * (-1 if self.formula.kind == "shortfall" else 1)
