"""A VaR or chance term under cross-fitting: its parts for training, and its score on what was held out."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...model.core import Core, Rows
from ...model.outcomes import Affine
from ...numerics import tolerances
from ...numerics.arrays import Array
from ...numerics.folds import FOLDS, blocks_of, effective_count, needed_count, new_quantile
from ...terms.smoothed import Smoothed
from .estimators import Estimator, regularised


class Subject:
    """A `fold` is the block that is left out, or None for the whole sample."""

    def __init__(self, term: Any) -> None:
        self.term, self.key = term, term.key
        self.plain = term.nominal()
        self.probs, self.blocks = self.plain.probs, blocks_of(self.plain.probs)
        self.alpha = getattr(self.plain, "budget", None)
        self.needed = needed_count(0.5 if self.alpha is None else self.alpha)
        self.enough = effective_count(self.probs) >= self.needed - 1e-6 and len(np.unique(self.blocks)) == FOLDS
        self._regularised: dict[tuple[int | None, bool], Smoothed] = {}

    @cached_property
    def private(self) -> Array:
        """The columns that one scenario alone reads, if most scenarios have one: these variables are a recourse."""
        outcomes = self.plain.outcomes
        if not isinstance(outcomes, Affine) or outcomes.curved or 2 * len(outcomes.columns) < outcomes.count:
            return np.zeros(0, dtype=int)
        cells = sp.coo_array(outcomes.matrix)
        first, last = np.full(len(outcomes.columns), outcomes.count), np.full(len(outcomes.columns), -1)
        np.minimum.at(first, cells.col, cells.row // outcomes.width)
        np.maximum.at(last, cells.col, cells.row // outcomes.width)
        return outcomes.columns[(first == last) & (2 * np.count_nonzero(first == last) >= outcomes.count)]

    @cached_property
    def smoothable(self) -> bool:
        """Whether its smoothing is open to choice. With random right-hand sides alone there is nothing to overfit."""
        outcomes = self.plain.outcomes
        if not self.term.by_mass or getattr(self.term, "parts", None) or not isinstance(outcomes, Affine):
            return False
        return outcomes.simple and not (outcomes.curved or self.private.size or outcomes.only_offsets_vary)

    def smoothing(self, estimator: Estimator) -> float:
        return getattr(self.term, "smoothing", estimator.smoothing)

    def written(self, fold: int | None) -> Any:
        return self.term if fold is None else self.term.subset(np.flatnonzero(self.blocks != fold))

    def estimated(self, fold: int | None, estimator: Estimator) -> Any:
        if not estimator.smoothing:
            return self.written(fold)
        if (key := (fold, estimator.robust)) not in self._regularised:
            probs = self.probs * (self.blocks != fold)  # probabilities of 0 make a fold without a copy of the data
            term = replace(Smoothed.of(self.plain, 1.0), probs=probs / probs.sum())
            self._regularised[key] = regularised(term, estimator.robust)
        return replace(self._regularised[key], smoothing=estimator.smoothing)

    def held_out(self, points: list[Array]) -> Array:
        """Each scenario's outcome at the point that did not see it; for a probability, whether it is met."""
        values = np.zeros(len(self.probs))
        for fold, z in enumerate(points):
            values[self.blocks == fold] = self.plain.values(z)[self.blocks == fold]
        if self.alpha is None:
            return 1.0 * (values >= points[0][self.plain.threshold] - tolerances.FEASIBLE)
        return values

    def score(self, values: Array) -> float:
        """The level that held-out values support."""
        return float(self.probs @ values) if self.alpha is None else new_quantile(values, self.probs, self.alpha)

    def resampled(self, values: Array, weights: Array) -> Array:
        """The same under each row of weights, whose columns are dealt to the scenarios in turn."""
        groups = np.arange(len(values)) % weights.shape[1]
        totals = weights @ np.bincount(groups, self.probs, weights.shape[1])
        if self.alpha is None:
            return weights @ np.bincount(groups, self.probs * values, weights.shape[1]) / totals
        order = np.argsort(values)
        order = order[: np.searchsorted(np.cumsum(self.probs[order]), 2 * self.alpha) + 10]
        masses = np.cumsum(weights[:, groups[order]] * self.probs[order].astype(np.float32), axis=1)
        return values[order[np.minimum((masses < self.alpha * totals[:, None]).sum(axis=1), len(order) - 1)]]


def with_margin(core: Core, term: Any, margin: float, apart: bool) -> tuple[Core, Any]:
    """The term must clear its level by this much. If `apart`, the level's own column keeps its meaning."""
    level = term.level
    if not margin:
        return core, term
    if core.isolated[level] and not (core.cost[level] or apart):
        return core.with_bounds(level, core.lower[level] + margin, core.upper[level] + margin), term
    link = Rows.of([core.size, level], np.array([1.0, -1.0]), margin, margin)
    return core.with_columns(1).with_rows(link), replace(term, level=core.size)
