"""The terms for a smoothed quantile or probability, with their first and second derivatives."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..model.core import Core
from ..model.expansion import Expansion
from ..model.outcomes import Affine
from ..model.term import Replacement, Term
from ..numerics import tolerances
from ..numerics.arrays import Array, dense
from ..numerics.density import Density
from .probability import EventProbability
from .tail import Tail

_DENSE = 200  # columns whose curvature is a full matrix: more converge in fewer steps, each of which costs their cube
_ROWS = 4000  # from which a curvature is estimated, with the same trade
_CHUNK = 10_000  # rows that are dense at a time


@dataclass(frozen=True, eq=False)
class Smoothed(Term):
    """`z[level]` is at most the `alpha`-quantile of a kernel estimate of the outcomes.

    With a `threshold` column, it is at most that estimate's probability of reaching `z[threshold]` instead. Two
    settings regularise it: `ridge` adds to the kernels that share of the variance that each column has by itself, and
    `tilt` corrects the columns' means.
    """

    outcomes: Affine
    probs: Array
    level: int
    smoothing: float
    soft: bool
    alpha: float = 0.5
    threshold: int | None = None
    ridge: float = 0.0
    tilt: Array | None = None

    description = "a smoothing under 1, or any other that is not convex"
    smooth = positively_homogeneous = True

    @property
    def key(self) -> int:
        return self.level if self.threshold is None else self.threshold

    def homogeneous(self, multiple: int) -> Any:
        return super().homogeneous(multiple) if self.threshold is None else None

    def subset(self, kept: Array) -> "Smoothed":
        return replace(self, outcomes=self.outcomes.subset(kept), probs=self.probs[kept] / self.probs[kept].sum())

    def simplified(self, core: Core) -> Replacement:
        return (self.as_cone(core), []) if self.gaussian else (core, [self])

    def restriction(self, core: Core, z: Array) -> tuple[Core, list[Term], Array]:
        """Its quadratic model, which holds only near the point."""
        return self.expansion(z).added_to(core, z, 1.0, 1.0), [], z

    @classmethod
    def of(cls, term: Tail | EventProbability, smoothing: float) -> "Smoothed":
        assert isinstance(term.outcomes, Affine)
        smoothed = cls(replace(term.outcomes, exact=None), term.probs, term.level, smoothing, term.soft)
        if isinstance(term, Tail):
            return replace(smoothed, alpha=term.budget)
        return replace(smoothed, threshold=term.threshold)

    def nominal(self) -> Tail | EventProbability:
        likely = np.flatnonzero(self.probs)
        outcomes = self.outcomes if self.probs.all() else self.outcomes.subset(likely)
        if self.threshold is None:
            return Tail(outcomes, self.probs[likely], self.level, self.alpha, self.soft)
        return EventProbability(outcomes, self.probs[likely], self.level, self.threshold, self.soft)

    @property
    def gaussian(self) -> bool:
        """Whether it is a normal distribution's lower quantile, which is a second-order cone."""
        return (
            self.smoothing == 1
            and self.threshold is None
            and self.alpha <= 0.5 + 10 * tolerances.MASS
            and not self.ridge
        )

    def as_cone(self, core: Core) -> Core:
        """The core with `mean - level >= -ndtri(alpha) * norm(factor @ [y, 1])`."""
        outcomes = self.outcomes
        factor: Any = np.zeros((0, len(outcomes.columns) + 1))
        means = np.append(self.means, self.probs @ outcomes.offset)
        for start in range(0, outcomes.count, _CHUNK):
            rows = np.arange(start, min(start + _CHUNK, outcomes.count))
            block = np.column_stack([self.block(rows), outcomes.offset[rows]]) - means
            factor = np.linalg.qr(np.vstack([factor, np.sqrt(self.probs[rows, None]) * block]), mode="r")
        table = np.vstack([means, max(-ndtri(self.alpha), 0.0) * factor])
        block = np.column_stack([table[:, :-1], -np.eye(len(table), 1)])
        return core.with_cones(np.append(outcomes.columns, self.level), block, table[:, -1])

    def block(self, rows: Array) -> Array:
        return dense(self.outcomes.rows(rows).block)

    @cached_property
    def means(self) -> Array:
        return (self.probs @ self.outcomes.matrix) * self.outcomes.gain

    @cached_property
    def sample(self) -> Array:
        """Centred rows, weighted so that their products estimate the covariance of the columns."""
        likely = np.flatnonzero(self.probs)
        rows = likely[:: -(-len(likely) // max(min(_ROWS, _ROWS * 1000 // max(len(self.means), 1)), 50))]
        return (self.block(rows) - self.means) * np.sqrt(self.probs[rows, None] / self.probs[rows].sum())

    @cached_property
    def variances(self) -> Array:
        return np.einsum("ij,ij->j", self.sample, self.sample)

    @cached_property
    def _whole_covariance(self) -> Array:
        return self.sample.T @ self.sample

    def _covariance(self, which: Array) -> Array:
        if len(self.means) <= _DENSE:
            return self._whole_covariance[np.ix_(which, which)]
        return self.sample[:, which].T @ self.sample[:, which]

    def _estimate(self, z: Array) -> tuple[Density, float, float]:
        """The density, the level in it that matters, and the term's value."""
        y = z[self.outcomes.columns]
        values = self.outcomes.values(z) + (0.0 if self.tilt is None else self.tilt @ y)
        density = Density(values, self.probs, self.smoothing, self.ridge and self.ridge * self.variances @ y**2)
        if self.threshold is None:
            return density, (level := density.quantile(self.alpha)), level
        return density, z[self.threshold], density.above(z[self.threshold])

    def reached(self, z: Array) -> float:
        return self._estimate(z)[2]

    def expansion(self, z: Array) -> Expansion:
        """A probability moves as the quantile at its threshold does, times the density there."""
        (density, level, value), y = self._estimate(z), z[self.outcomes.columns]
        outcomes, variances, h = self.outcomes, self.variances, self.smoothing
        slopes = (density.gradient(level) @ outcomes.matrix) * outcomes.gain
        bent = np.sort(np.argsort(-variances * y**2)[:_DENSE])
        covariance = self._covariance(bent)
        others = variances.copy()
        if not density.constant:
            shares, scores, width = density.shares(level), density.scores(level), density.width
            pull = shares @ scores
            widening = h**2 * ((self.probs * density.deviations) @ outcomes.matrix) * outcomes.gain / width
            slopes = slopes + pull * (ridged := h**2 * self.ridge * variances * y / width)
            widening += ridged
            rows = np.flatnonzero(shares > 1e-4 * shares.max())
            rows = rows[:: (stride := -(-len(rows) // _ROWS))]
            moves = (slopes - self.means)[bent] - np.outer(scores[rows], widening[bent])
            moves -= density.pull * (self.block(rows) - self.means)[:, bent]
            covariance = h**2 * (covariance + np.diag(self.ridge * variances[bent]))
            hessian = pull * (covariance - np.outer(widening[bent], widening[bent]))
            hessian += stride * moves.T @ (moves * (shares * scores)[rows, None])
            bends, axes = np.linalg.eigh(-hessian / width)
            covariance = (axes * np.maximum(bends, 0)) @ axes.T
            others = np.maximum(variances * (1 + self.ridge) - (widening / h) ** 2, 0) * 2 / density.spread
        others[bent] = 0
        factor = 1.0 if self.threshold is None else density.height(level)
        slopes = slopes if self.tilt is None else slopes + self.tilt
        own, columns = outcomes.columns, np.arange(len(others))
        places = np.append(np.repeat(bent, len(bent)), columns), np.append(np.tile(bent, len(bent)), columns)
        curvature = factor * np.append(covariance.ravel(), others)
        metric = np.append(np.zeros(covariance.size), variances + 1e-4)
        return Expansion(value, own, factor * slopes, self.level, (own[places[0]], own[places[1]]), curvature, metric)
