"""The expected shortfall under a threshold: the convex heart of CVaR, shortfall and MAD."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..model.core import Core, Rows
from ..model.outcomes import Affine, Outcomes, combination
from ..model.term import RowPool, Separator, Term
from ..numerics import tolerances
from ..numerics.arrays import Array, dense, smallest


@dataclass(frozen=True, eq=False)
class ExpectedShortfall(Term):
    """`z[total] >= weights @ max(z[threshold] - outcomes, 0)`."""

    outcomes: Outcomes
    weights: Array
    threshold: int
    total: int

    soft = False
    positively_homogeneous = True

    @property
    def convex(self) -> bool:
        return True

    @property
    def outputs(self) -> Array:
        return np.array([self.threshold, self.total])

    @property
    def band_size(self) -> int:
        """How many scenarios join a band at a time. About one per column ends on the threshold."""
        return 3 * min(len(self.outcomes.columns), 100) + 60

    def gaps(self, z: Array) -> Array:
        return self.outcomes.values(z) - z[self.threshold]

    def violation(self, z: Array, core: Core) -> float:
        return float(self.weights @ np.maximum(-self.gaps(z), 0) - z[self.total])

    def cut(self, z: Array, inside: Array | None = None) -> Rows:
        """The valid row that counts each scenario by its share `inside`; by default those below the threshold."""
        weights = self.weights * (self.gaps(z) < 0 if inside is None else inside)
        slopes, offset = combination(self.outcomes, z, weights)
        columns = np.append(self.outcomes.columns, [self.threshold, self.total])
        return Rows.of(columns, np.append(slopes, [-weights.sum(), 1.0]), -offset)

    def rounded(self, z: Array, count: int, least: float, most: int = 3000) -> tuple[Rows, Array]:
        """With its kinks rounded over so many scenarios, and at `least` this width: a valid cut with that slope, and
        a factor of the Hessian on the outcomes' columns and the threshold, from the `most` scenarios."""
        gaps = self.gaps(z)
        count = min(count, len(gaps) - 1)
        width = max(np.partition(np.abs(gaps), count)[count], least)
        near = np.flatnonzero(np.abs(gaps) <= width)
        sample = near[:: -(-len(near) // most)]
        rows = np.column_stack([dense(self.outcomes.pieces(z, sample).block), -np.ones(len(sample))])
        rows *= np.sqrt(self.weights[sample] * len(near) / len(sample) / (2 * width))[:, None]
        return self.cut(z, np.clip((width - gaps) / (2 * width), 0, 1)), rows

    def quadratic_model(self, z: Array, prices: Array, others: list[Array]) -> tuple[list[Rows], list[Any]]:
        if prices[self.total] <= tolerances.ACTIVE:
            return [self.cut(point) for point in (z, *others)], []
        columns = np.append(self.outcomes.columns, self.threshold)
        cut, factor = self.rounded(z, int(2 * np.sqrt(self.outcomes.count) + min(len(columns) - 1, 50)), 1e-3)
        floor = cut.values @ z[cut.columns] + self.weights @ np.maximum(-self.gaps(z), 0) - z[self.total]
        factor = Rows.of(columns, np.sqrt(prices[self.total]) * factor, 0.0).matrix(len(z))
        return [cut._replace(lower=np.array([floor]))], [factor]

    def separator(self, core: Core, pool: RowPool, near: Array | None) -> Separator:
        return Band(self, pool, near)

    @property
    def linear(self) -> bool:
        return isinstance(self.outcomes, Affine)

    def written_out(self, core: Core) -> Core:
        assert isinstance(self.outcomes, Affine)
        excess = core.size + np.arange(self.outcomes.count)
        pieces = self.outcomes.rows(np.arange(len(self.outcomes.offset)))
        total = Rows.of(np.append(excess, self.total), np.append(-self.weights, 1.0), 0.0)
        rows = pieces.at_least(self.threshold).plus(excess[pieces.scenarios], 1.0)
        return core.with_columns(len(excess), 0.0).with_rows(rows, total)

    def sampled(self, scenarios: Array) -> "ExpectedShortfall":
        assert isinstance(self.outcomes, Affine)
        weights = self.weights[scenarios] * self.weights.sum() / self.weights[scenarios].sum()
        return replace(self, outcomes=self.outcomes.subset(scenarios), weights=weights)


class Band:
    """The term with rows for the scenarios near its threshold. Those well below it are summed in one cut."""

    def __init__(self, term: ExpectedShortfall, pool: RowPool, near: Array | None) -> None:
        self.term, self.pool = term, pool
        count = term.outcomes.count
        self.column = np.full(count, -1)  # of each member's excess over the threshold
        self.keys: set[float] = set()
        z = np.zeros(pool.width) if near is None else near
        gaps = term.gaps(z)
        likely = np.flatnonzero(term.weights)
        # Summing every scenario, and none, bounds the threshold on both sides.
        pool.add_cuts(Rows.stack([term.cut(z, np.ones(count, dtype=bool)), Rows.of([term.total], np.ones(1), 0.0)]))
        self.inside = np.ones(count, dtype=bool)
        if near is not None or len(likely) <= 2 * term.band_size:
            self._admit(
                z, smallest(np.abs(gaps), likely, term.band_size * (2 if len(likely) <= 2 * term.band_size else 1))
            )
            self._cut(z, gaps < 0)

    def refine(self, z: Array) -> bool:
        """Tighten the approximation if `z` violates the term. Returns whether anything was added."""
        term = self.term
        gaps = term.gaps(z)
        if term.weights @ np.maximum(-gaps, 0) <= z[term.total] + tolerances.SEPARATION:
            return False
        member, inside = self.column >= 0, gaps < 0
        # An outcome with several pieces is misjudged by the cut whenever another piece takes over.
        misjudged = (inside != self.inside) if term.outcomes.simple else (inside | self.inside)
        joining = smallest(np.abs(gaps), np.flatnonzero(misjudged & ~member & (term.weights > 0)), term.band_size)
        stale = np.flatnonzero(member & (gaps + z[self.column] < -tolerances.SOLVER))
        added = self._admit(z, np.append(joining, stale))
        if joining.size:
            self._cut(z, inside)
        return added

    def _admit(self, z: Array, scenarios: Array) -> bool:
        new = scenarios[self.column[scenarios] < 0]
        self.column[new] = self.pool.add_columns(len(new), 0.0)
        pieces = self.term.outcomes.pieces(z, scenarios)
        pieces = pieces.select(np.flatnonzero([key not in self.keys for key in pieces.keys.tolist()]))
        self.keys.update(pieces.keys.tolist())
        self.pool.add_cuts(pieces.at_least(self.term.threshold).plus(self.column[pieces.scenarios], 1.0))
        return bool(pieces.keys.size)

    def _cut(self, z: Array, inside: Array) -> None:
        members = np.flatnonzero(self.column >= 0)
        cut = self.term.cut(z, inside & (self.column < 0))
        columns, values = (
            np.append(cut.columns, self.column[members]),
            np.append(cut.values, -self.term.weights[members]),
        )
        self.pool.add_cuts(Rows.of(columns, values, cut.lower))
        self.inside = inside
