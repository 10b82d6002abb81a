"""A tail term whose scenarios each hold if enough of their parts do: "at least one of", and "at least k of n"."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..model.composite import Composite
from ..model.core import Core, Rows
from ..model.outcomes import Affine
from ..model.term import Replacement, Term
from ..numerics import tolerances
from ..numerics.arrays import Array
from ..numerics.distribution import quantile
from .tail import HAIR, OUTLYING, Tail, with_binaries


class Parts(NamedTuple):
    """Each scenario has as many consecutive outcomes as there are `masses`. Those that fail may weigh its `room`."""

    masses: Array
    room: Array

    def split(self, values: Array) -> tuple[Array, Array]:
        """Each scenario's parts by rising value, and how many of those may fail."""
        order = np.argsort(values.reshape(len(self.room), -1), axis=1, kind="stable")
        counts = (np.cumsum(self.masses[order], axis=1) <= self.room[:, None]).sum(axis=1)
        return order + len(self.masses) * np.arange(len(order))[:, None], np.minimum(counts, len(self.masses) - 1)

    def values(self, values: Array) -> Array:
        """Each scenario's outcome, which is that of its lowest part that must hold."""
        order, counts = self.split(values)
        return values[order[np.arange(len(order)), counts]]

    def subset(self, outcomes: Affine | Composite, kept: Array) -> tuple[Affine | Composite, "Parts"]:
        own = (kept[:, None] * len(self.masses) + np.arange(len(self.masses))).ravel()
        return outcomes.subset(own), self._replace(room=self.room[kept])


@dataclass(frozen=True, eq=False)
class NestedTail(Term):
    """The scenarios whose outcome, by their `parts`, is below `z[level]` weigh at most `budget`."""

    outcomes: Affine | Composite
    probs: Array
    level: int
    budget: float
    soft: bool
    parts: Parts
    kept: int | None = field(default=None, kw_only=True)

    description = "a var or prob of outcomes that curve the wrong way"
    positively_homogeneous = True

    @property
    def key(self) -> int:
        return self.level

    @property
    def outlying_share(self) -> float:
        return max(self.budget, OUTLYING)

    def values(self, z: Array) -> Array:
        return self.parts.values(self.outcomes.values(z))

    def reached(self, z: Array) -> float:
        return quantile(self.values(z), self.probs, self.budget)

    def subset(self, kept: Array) -> "NestedTail":
        outcomes, parts = self.parts.subset(self.outcomes, kept)
        return replace(self, outcomes=outcomes, parts=parts, probs=self.probs[kept] / self.probs[kept].sum())

    def restriction(self, core: Core, z: Array) -> tuple[Core, list[Term], Array]:
        """Each scenario's best parts at the point must hold together."""
        order, counts = self.parts.split(self.outcomes.values(z))
        positions = np.maximum(np.arange(counts.min(), order.shape[1]), counts[:, None])
        outcomes = self.outcomes.joined(np.take_along_axis(order, positions, axis=1))
        return core, [Tail(outcomes, self.probs, self.level, self.budget, self.soft)], z

    def capped(self, core: Core) -> Core:
        return self.as_tails(core)[1][0].capped(core)

    def as_tails(self, core: Core) -> Replacement:
        masses, room = self.parts.masses, self.parts.room.max()
        probs, budget = np.outer(self.probs, masses).ravel(), room + (1 - room) * self.budget + tolerances.MASS
        whole = Tail(self.outcomes, self.probs, self.level, self.budget, self.soft, kept=self.kept)
        return core, [PartsTail(self.outcomes, probs, self.level, budget, self.soft, self.parts, whole)]


@dataclass(frozen=True, eq=False)
class PartsTail(Tail):
    """The same with each part as a scenario of its own. Its budget is a relaxation, and `whole` has the true one."""

    parts: Parts
    whole: Tail

    by_mass = False

    @property
    def convex(self) -> bool:
        return False

    @property
    def only_offsets_vary(self) -> bool:
        return False

    @property
    def linear(self) -> bool:
        return isinstance(self.outcomes, Affine)

    def split(self, values: Array) -> tuple[Array, int]:
        order, counts = self.parts.split(values)
        edges = order[np.arange(len(order)), counts]
        worst, edge = self.whole.split(values[edges])
        counts[worst] = order.shape[1]
        return order[np.arange(order.shape[1]) < counts[:, None]], int(edges[edge])

    def allows(self, dropped: Array) -> bool:
        return self.whole.allows(self._failing(dropped))

    def counted(self, dropped: Array) -> tuple[int, float] | None:
        return self.whole.counted(self._failing(dropped))

    def _failing(self, dropped: Array) -> Array:
        return dropped.reshape(len(self.parts.room), -1) @ self.parts.masses > self.parts.room

    def with_drops(self, core: Core, scenarios: Array) -> tuple[Core, Array]:
        (masses, room), count = self.parts, len(self.parts.masses)
        core, columns = with_binaries(core, scenarios, len(self.probs))
        owners, position = np.unique(scenarios // count, return_inverse=True)
        core, drops = self.whole.with_drops(core, owners)
        even = np.ptp(masses) <= tolerances.ROUNDING
        weights, room = (np.ones(count), np.floor(room * count)) if even else (HAIR * masses, HAIR * room)
        starts = np.append(0, np.cumsum(np.bincount(position)))
        rows = Rows(starts, columns[scenarios], weights[scenarios % count], np.full(len(owners), -np.inf), room[owners])
        return core.with_rows(rows.plus(drops[owners], room[owners] - weights.sum())), columns
