"""The convex models of DCA: each non-convex term replaced by rows that imply it and are tight at a point."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, combinations, islice, product

import numpy as np

from ...model.core import Rows
from ...model.model import Model
from ...model.outcomes import combination
from ...numerics import tolerances
from ...numerics.arrays import Array, padded
from ...numerics.distribution import tail_fillings
from ...terms.expected_shortfall import ExpectedShortfall
from ...terms.reverse_convex import ReverseConvex
from ...terms.tail import Tail

_NUDGES = (1e-6, 1e-4, 1e-2, 0.5, 1.0)  # towards the centre, from a point on the edge of a domain


@dataclass(eq=False)
class CvarDifference:
    """A tail term as `alpha * cvar(alpha) - (alpha - gamma) * cvar(alpha - gamma) >= gamma * level`.

    For any `gamma` the left side is `gamma` times the mean of a band of outcomes just under the quantile, so the
    inequality implies the term. It is the term itself once the band lies within the quantile's own scenario.
    """

    tail: Tail
    alpha: float
    shortfall: ExpectedShortfall  # `alpha * cvar(alpha)` is `alpha * (threshold - total)`

    @classmethod
    def of(cls, tail: Tail, threshold: int, total: int) -> "CvarDifference":
        # With equal weights, any level within the quantile's scenario serves, and its end conditions best.
        alpha = (tail.most_dropped + 1) * tail.probs[0] if tail.equally_likely else tail.budget + 10 * tolerances.MASS
        return cls(tail, min(float(alpha), 1.0), ExpectedShortfall(tail.outcomes, tail.probs / alpha, threshold, total))

    def exact_gamma(self, values: Array) -> float:
        """The paper's epsilon(w), kept away from zero."""
        return max(self.alpha - self.tail.probs[self.tail.split(values)[0]].sum(), 1e-4 * self.alpha / len(values))

    def tangents(self, z: Array, band: float, tie: float) -> Iterator[Rows]:
        """With `gamma` at `band` times `alpha`, or exact if that is wider. One row per way to fill the lower tail."""
        tail, shortfall, values = self.tail, self.shortfall, self.tail.outcomes.values(z)
        gamma = max(band * self.alpha, self.exact_gamma(values))
        columns = np.append(tail.outcomes.columns, [shortfall.threshold, shortfall.total, tail.level])
        for masses in tail_fillings(values, tail.probs, max(self.alpha - gamma, 0.0), tie):
            slopes, offset = combination(tail.outcomes, z, masses)
            yield Rows.of(columns, np.append(-slopes, [self.alpha, -self.alpha, -gamma]) / gamma, offset / gamma)


class Convexifier:
    """`model` is the convex part, with a penalised slack for each soft term. `rows` gives what stands for the rest."""

    def __init__(self, model: Model, centre: Array | None = None, dropping: bool = False) -> None:
        """`centre` lies inside the atoms' domains. If `dropping`, tail terms stay, for the caller to drop scenarios."""
        elastic = model.elastic(1.0)
        core, self.reverse_convex, self.differences = elastic.core, elastic.of(ReverseConvex), list[CvarDifference]()
        self.slacks = np.arange((model.core.size + core.size) // 2, core.size)
        for tail in elastic.tails:
            if not (tail.convex or dropping):
                self.differences.append(CvarDifference.of(tail, core.size, core.size + 1))
                core = core.with_columns(2)
        convex = elastic.derived(without=self.reverse_convex) if dropping else elastic.relaxation()
        self.model = replace(convex, core=core, terms=(*convex.terms, *(part.shortfall for part in self.differences)))
        self.centre = centre

    def lifted(self, z: Array) -> Array:
        """A point of the original model with the columns that a first band is centred on."""
        z = np.append(z, np.zeros(self.model.core.size - len(z)))
        for part in self.differences:
            z[part.shortfall.threshold] = part.tail.reached(z)
        return z

    def rows(self, z: Array, band: float = 0.0) -> Rows | None:
        """The model of simplified DCA; None if some atom has no gradient anywhere near."""
        first = [next(options, None) for options in self._options(z, band, 0.0)]
        return None if any(rows is None for rows in first) else Rows.stack([rows for rows in first if rows is not None])

    def vertices(self, z: Array) -> Iterator[Rows]:
        """Lazily, the models at the other vertices of the subdifferential: one term changed, then pairs, and so on."""
        options = self._options(z, 0.0, tolerances.TIE)
        first = [next(option) for option in options]
        others: list[list[Rows]] = [[] for _ in options]
        live = list(range(len(options)))
        while live:  # in turns, so that one term with many ties does not use up a cap
            for index in list(live):
                if (rows := next(options[index], None)) is None:
                    live.remove(index)
                else:
                    others[index].append(rows)
                    yield Rows.stack([*first[:index], rows, *first[index + 1 :]])
        kinked = [index for index, found in enumerate(others) if found]
        for changed in chain.from_iterable(combinations(kinked, size) for size in range(2, len(kinked) + 1)):
            for choice in product(*(others[index] for index in changed)):
                chosen = dict(zip(changed, choice))
                yield Rows.stack([chosen.get(index, rows) for index, rows in enumerate(first)])

    def _options(self, z: Array, band: float, tie: float) -> list[Iterator[Rows]]:
        return [part.tangents(z, band, tie) for part in self.differences] + [
            self._tangents(term, z, tie) for term in self.reverse_convex
        ]

    def _tangents(self, term: ReverseConvex, z: Array, tie: float) -> Iterator[Rows]:
        """A tangent taken anywhere is valid, so where there is none, or it is all but vertical, take one nearby."""
        inside = np.abs(z) + 1 if self.centre is None else padded(self.centre, len(z))
        for nudge in (0.0, *_NUDGES):
            tangents = term.tangents(z + nudge * (inside - z), tie)
            first = list(islice(tangents, 1))
            if first and np.abs(first[0].values).max() < 1e7:
                return chain(first, tangents)
        return iter(())
