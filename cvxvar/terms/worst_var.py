"""The worst VaR over a Kantorovich ball in a box."""

from dataclasses import dataclass, replace

import numpy as np

from ..ambiguity.adversary import Adversary
from ..ambiguity.supports import Box
from ..model.core import Core, Rows
from ..model.outcomes import Affine, Distances, Outcomes, Transported
from ..model.presolve import implied_bounds
from ..model.term import Replacement, Term
from ..numerics import tolerances
from ..numerics.arrays import Array, padded
from ..numerics.distribution import budget_below, quantile
from .expected_shortfall import ExpectedShortfall
from .tail import OUTLYING, Tail

_LEAST_RATIO = 1e-4  # keeps the weight of a scenario that is pinned against the box finite


@dataclass(frozen=True, eq=False)
class WorstVar(Term):
    """`z[level]` is at most the worst VaR over a ball in a box, which may be open.

    That holds when bringing the nearest `alpha` of the mass down to the level costs the radius or more. The core
    keeps the price column at or above the dual norm of the weights.
    """

    outcomes: Transported
    adversary: Adversary
    level: int
    alpha: float
    soft: bool

    description = "ball.var"
    positively_homogeneous = True

    @property
    def key(self) -> int:
        return self.level

    @property
    def outlying_share(self) -> float:
        return OUTLYING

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

    @property
    def sample(self) -> Affine:
        return self.outcomes.nominal()

    def weights(self, z: Array) -> Array:
        return (self.outcomes.gain * z[self.outcomes.columns])[:-1]

    def reached(self, z: Array) -> float:
        return self.adversary.var(self.weights(z), self.alpha)

    def probability(self, z: Array) -> float:
        """The least with which the level is reached."""
        weights = self.weights(z)[None]
        return self.adversary.probability(weights, z[[self.level]] - tolerances.FEASIBLE * (not weights.any()))

    def nominal(self) -> Tail:
        """The sample's own VaR, which is a relaxation."""
        likely = np.flatnonzero(self.adversary.probs)
        outcomes = self.sample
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
        shift = level - (middle.reached(z) - rate * self.needed_price(z))
        return core.with_rows(Rows.of([column, self.price, self.level], [1.0, -rate, -1.0], -shift)), middle

    def subset(self, kept: Array) -> "WorstVar":
        """Of the scenarios that have a probability."""
        adversary = self.adversary.subset(kept := np.flatnonzero(self.adversary.probs)[kept])
        outcomes = replace(self.outcomes, support=adversary.support, ratio=self.outcomes.ratio[kept])
        return replace(self, outcomes=outcomes, adversary=adversary)

    def capped(self, core: Core) -> Core:
        return self.nominal().capped(core)

    def as_tails(self, core: Core) -> Replacement | None:
        """With free support, `alpha * edge - E max(edge - max(outcome - level, 0), 0) >= radius * price`."""
        if not self.box.free:
            return None
        tail = self.nominal()
        sample, count = tail.outcomes, len(tail.probs)
        assert isinstance(sample, Affine)
        edge, threshold, excess = core.size, core.size + 1, core.size + 2 + np.arange(count)
        # Up to the least edge that will do, the left side rises at least by what whole scenarios leave of alpha.
        rise = self.alpha - tail.most_dropped / count if tail.equally_likely else 0.0
        cap = self.allowance * self._dearest(core) / rise if rise else np.inf
        slopes = np.append([self.alpha, -self.allowance], -tail.probs) / self.alpha
        core = tail.capped(core).with_columns(2, [0.0, -np.inf], [cap, np.inf]).with_columns(count, 0.0, cap)
        core = core.with_rows(
            Rows.of([edge, self.price, *excess], slopes, 0.0),
            Rows.of([threshold, edge, self.level], np.array([1.0, -1.0, -1.0]), 0.0, 0.0),
        )
        fields = sample.widened(excess), tail.probs, threshold, tail.budget, self.soft
        return core, [Disjunction(*fields, excess, edge, cap)]

    def needed_price(self, z: Array) -> float:
        return self.box.dual_norm(self.weights(z)) / self.outcomes.gain[-1]

    def _dearest(self, core: Core) -> float:
        """The highest price that any point needs."""
        lower, upper = implied_bounds(core)
        sizes = np.maximum(np.abs(lower), np.abs(upper))
        return self.needed_price(sizes) if np.isfinite(sizes[self.outcomes.columns[:-1]]).all() else np.inf

    def cvar_restriction(self, core: Core, discarded: Array | None) -> Replacement:
        core, convex = self._convex(core, None)
        return core, [convex]

    def restriction(self, core: Core, z: Array) -> tuple[Core, list[Term], Array]:
        z[self.level] = self.reached(z)
        z[self.price] = self.needed_price(z)
        core, convex = self._convex(core, z)
        z = padded(z, core.size)
        if isinstance(convex, ExpectedShortfall):
            z[convex.threshold] = quantile(convex.outcomes.values(z), convex.weights, 1 - tolerances.MASS)
        return core, [convex], z

    def _convex(self, core: Core, z: Array | None) -> tuple[Core, ExpectedShortfall | Tail]:
        """A convex term that implies this one and is tight at `z`. Without a point, no scenario is dropped.

        With the scenarios under the level dropped, the cheapest `room` of the rest must cost the radius:
        `room * edge - sum(p * max(edge - distance, 0)) >= radius * price`, distances being in units of outcome.
        """
        probs, ratio = self.adversary.probs, np.ones(self.outcomes.count)
        dropped = np.zeros(len(probs), dtype=bool)
        if z is not None and self.needed_price(z):
            w, level, values = self.weights(z), self.reached(z), self.sample.values(z)
            if (
                not self.box.free and level <= self.box.worst_corner(w) @ w + tolerances.SOLVER
            ):  # the box alone sets the value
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
        outcomes: Outcomes = self.sample
        if not self.box.free:
            outcomes = Distances(replace(self.outcomes, ratio=ratio), self.level)
        return core, ExpectedShortfall(outcomes, probs * ~dropped / room, threshold, total)

    def _closed_sides(self, core: Core, w: Array) -> Core:
        """No weight on a side of the box that is open, where the worst corner would be infinite."""
        columns = self.outcomes.columns[:-1]
        lower = np.where(np.isinf(self.box.upper), np.maximum(core.lower[columns], 0), core.lower[columns])
        upper = np.where(np.isinf(self.box.lower), np.minimum(core.upper[columns], 0), core.upper[columns])
        return core.with_bounds(columns, lower, upper)


@dataclass(frozen=True, eq=False)
class Disjunction(Tail):
    """A tail term in which a dropped scenario's `excess` column must reach the `edge` column instead."""

    excess: Array
    edge: int
    cap: float  # on the edge

    by_mass = False

    def instead(self, dropped: Array) -> list[Rows]:
        return [Rows.single(self.excess[dropped], 1.0, 0.0).plus(self.edge, -1.0)]

    @property
    def linear(self) -> bool:
        return self.cap < np.inf

    def with_drops(self, core: Core, scenarios: Array) -> tuple[Core, Array]:
        core, columns = super().with_drops(core, scenarios)
        rows = Rows.single(self.excess[scenarios], 1.0, -self.cap).plus(self.edge, -1.0)
        return core.with_rows(rows.plus(columns[scenarios], -self.cap)), columns
