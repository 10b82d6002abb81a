"""The tail term, which every VaR and every chance constraint becomes."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..model.caps import highest
from ..model.core import Core, Rows
from ..model.outcomes import Affine, Outcomes
from ..model.term import Replacement, Term
from ..numerics import tolerances
from ..numerics.arrays import Array
from ..numerics.distribution import quantile, split_tail
from .expected_shortfall import ExpectedShortfall

OUTLYING = 0.2  # the share of the scenarios that a term which may drop some is taken to drop at least, for its scale
HAIR = 1e3  # times a row of masses: a budget can lie a hair under a reachable mass, which must exceed HiGHS's tolerance


def with_binaries(core: Core, among: Array, count: int, upper: Any = 1.0) -> tuple[Core, Array]:
    """With a binary column for some of so many things. Also each thing's column, or -1."""
    columns = np.full(count, -1)
    columns[among] = core.size + np.arange(len(among))
    core = core.with_columns(len(among), 0.0, 1.0 * upper)
    core.integer[columns[among]] = True
    return core, columns


@dataclass(frozen=True, eq=False)
class Tail(Term):
    """The scenarios whose outcome is below `z[level]` weigh at most `budget`.

    If there is a `kept` column, it is at most the mass of the others. Only a MILP sees that, and the rest relax it.
    """

    outcomes: Outcomes
    probs: Array
    level: int
    budget: float
    soft: bool
    kept: int | None = field(default=None, kw_only=True)

    description = "var or prob"
    is_tail = by_mass = positively_homogeneous = True

    @cached_property
    def convex(self) -> bool:
        """Whether no scenario may be dropped."""
        return bool(self.probs.min() > self.budget)

    @property
    def key(self) -> int:
        return self.level

    @cached_property
    def equally_likely(self) -> bool:
        return bool(np.ptp(self.probs) <= tolerances.ROUNDING * self.probs.max())

    @cached_property
    def most_dropped(self) -> int:
        return int(np.searchsorted(np.cumsum(np.sort(self.probs)), self.budget, side="right"))

    @property
    def only_offsets_vary(self) -> bool:
        """Whether all its randomness is in right-hand sides."""
        return isinstance(self.outcomes, Affine) and self.outcomes.only_offsets_vary

    @cached_property
    def outliers(self) -> Array | None:
        """The mask of the scenarios that dwarf the others, if there are any and they may be dropped together."""
        columns = self.outcomes.columns
        if not (isinstance(self.outcomes, Affine) and columns.size):
            return None
        mask = replace(self.outcomes, exact=None).values(np.ones(columns.max() + 1)) < -tolerances.FAR * len(columns)
        return mask if mask.any() and self.allows(mask) else None

    @property
    def outlying_share(self) -> float:
        return 0.0 if self.convex else max(self.budget, OUTLYING)

    def split(self, values: Array) -> tuple[Array, int]:
        """The worst scenarios that may be dropped, and the next one, which sets the level."""
        return split_tail(values, self.probs, self.budget)

    def allows(self, dropped: Array) -> bool:
        """Whether the scenarios of this mask may be dropped together."""
        return bool(self.probs @ dropped <= self.budget)

    def rows(self, z: Array) -> tuple[sp.csr_array, Array, Array]:
        """A matrix, an offset, and each row's scenario: one holds where `matrix @ z + offset >= 0` in all its rows.

        Affine outcomes give the same rows at every `z`. Others give their tangents there.
        """
        if isinstance(self.outcomes, Affine):
            pieces = self.outcomes.rows(np.arange(len(self.outcomes.offset)))
        else:
            pieces = self.outcomes.pieces(z, np.arange(len(self.probs)))
        return pieces.at_least(self.level).matrix(len(z)), pieces.offset.copy(), pieces.scenarios

    def instead(self, dropped: Array) -> list[Rows]:
        """What must hold in place of these scenarios."""
        return []

    def counted(self, dropped: Array) -> tuple[int, float] | None:
        """The `kept` column, and the most that it may be without these scenarios."""
        return None if self.kept is None else (self.kept, float(self.probs @ ~dropped))

    def reached(self, z: Array) -> float:
        values = self.outcomes.values(z)
        return float(values[self.split(values)[1]])

    def worst(self, values: Array) -> Array:
        """The mask of the worst scenarios that may be dropped."""
        dropped = np.zeros(len(values), dtype=bool)
        dropped[self.split(values)[0]] = True
        return dropped

    def subset(self, kept: Array) -> "Tail":
        outcomes: Any = self.outcomes
        return replace(self, outcomes=outcomes.subset(kept), probs=self.probs[kept] / self.probs[kept].sum())

    @property
    def linear(self) -> bool:
        return self.by_mass and isinstance(self.outcomes, Affine)

    def with_drops(self, core: Core, scenarios: Array) -> tuple[Core, Array]:
        """For a MILP, a binary column for each of these scenarios, which is 1 if it is dropped. The others have -1."""
        core, columns = with_binaries(core, scenarios, len(self.probs), self.probs[scenarios] <= self.budget)
        drops, probs = columns[scenarios], self.probs[scenarios]
        if self.kept is not None:
            core = core.with_rows(Rows.of(np.append(drops, self.kept), np.append(probs, 1.0), -np.inf, 1.0))
        if self.equally_likely:
            return core.with_rows(Rows.of(drops, np.ones(len(drops)), -np.inf, self.most_dropped)), columns
        scale = HAIR / max(self.budget, self.probs.min())
        return core.with_rows(Rows.of(drops, scale * probs, -np.inf, scale * self.budget)), columns

    def capped(self, core: Core) -> Core:
        """At the quantile of each scenario's best outcome. A random right-hand side holds at its own quantile."""
        if not isinstance(outcomes := self.outcomes, Affine):
            return core
        if self.only_offsets_vary and not self.convex:
            edges = (np.cumsum(self.probs[outcomes.ranking], axis=1) <= self.budget).sum(axis=1)
            entries = np.arange(outcomes.width)
            scenarios = outcomes.ranking[entries, np.minimum(edges, outcomes.count - 1)]
            core = core.with_rows(outcomes.rows(scenarios * outcomes.width + entries).at_least(self.level))
        cap = quantile(highest(outcomes, core).min(axis=1), self.probs, self.budget) + tolerances.SOLVER
        return core.with_bounds(self.level, upper=min(cap, core.upper[self.level]))

    def cvar_restriction(self, core: Core, discarded: Array | None) -> Replacement:
        """The CVaR of the other scenarios, over what is left of the budget."""
        if self.convex:
            return core, [self]
        kept, room, level, size = self.probs, self.budget, self.level, core.size
        if discarded is not None:
            kept, room = kept * ~discarded, max(room - kept @ discarded, kept.min() / 2)
        core = core.with_columns(2).with_rows(Rows.of([size, size + 1, level], np.array([1.0, -1.0, -1.0]), 0.0))
        return core, [ExpectedShortfall(self.outcomes, kept / room, size, size + 1)]
