"""A linear model cut down to the directions and scenarios that a flock is in doubt about."""

from dataclasses import replace

import numpy as np

from .. import tolerances
from ..arrays import Array, dense
from ..model.core import Core
from ..model.model import Model
from ..model.outcomes import Affine
from ..model.terms import Tail
from ..subproblems.subproblem import padded
from .frame import Frame
from .pivots import Polytope

DIMENSIONS = 64  # that are kept; a pivot costs their square
_MOST_DROPPED = 400  # beyond this, single swaps no longer move the quantile
_PENALTY = 100.0  # on a missed level: lower than in a subproblem, as these LPs are solved less exactly
_SPARE = 5  # scenarios per dimension, besides twice those that may be dropped


def can_shortlist(model: Model) -> bool:
    plain = all(type(term) is Tail and term.outcomes.simple for term in model.terms)
    return plain and model.core.linear and sum(tail.most_dropped for tail in model.tails) <= _MOST_DROPPED


class Shortlist:
    """The first rows of `polytope` are the listed scenarios, tail after tail. The core's inequalities follow."""

    def __init__(self, model: Model, frame: Frame, points: Array) -> None:
        self.frame, self.tails, self.constant = frame, model.tails, model.core.objective(frame.origin)
        listed, rows, floors, margins = [], [], [], []
        for tail in self.tails:
            assert isinstance(tail.outcomes, Affine)
            outcomes = replace(tail.outcomes, exact=None)
            gaps = np.array([outcomes.values(z) for z in points])
            gaps -= np.array([values[tail.split(values)[1]] for values in gaps])[:, None]
            doubt = np.maximum(gaps.min(axis=0), 0) + 1e-3 * gaps.mean(axis=0)
            listed.append(np.argsort(doubt)[: 2 * tail.most_dropped + _SPARE * frame.size + 10])
            pieces = outcomes.rows(listed[-1])
            rows.append(dense(pieces.block @ frame.basis[outcomes.columns]) - frame.basis[tail.level])
            floors.append(frame.origin[tail.level] - outcomes.values(frame.origin)[listed[-1]])
            margins.append(gaps[:, listed[-1]])
        self.margins = np.hstack(margins)  # of the given points over their own quantiles
        self.probs = [tail.probs[scenarios] for tail, scenarios in zip(self.tails, listed)]
        limits, lower, upper = frame.inequalities
        below, above = np.isfinite(lower), np.isfinite(upper)
        self.polytope = Polytope(
            frame.cost,
            np.vstack([*rows, limits[below], -limits[above]]),
            np.concatenate([*floors, lower[below], -upper[above]]),
        )

    @classmethod
    def of(cls, model: Model, metric: Array, points: Array) -> "Shortlist | None":
        """The first point must be a solution of a subproblem. None if too many directions stay open."""
        elastic = model.but(_narrowed(model.core, points)).elastic(_PENALTY)
        weights = np.eye(elastic.core.size)
        weights[: len(metric), : len(metric)] = metric
        frame = Frame(elastic.core, weights, padded(points[0], elastic.core.size))
        return cls(elastic, frame, points) if 0 < frame.size <= 2 * DIMENSIONS else None

    @property
    def count(self) -> int:
        return self.margins.shape[1]

    def worst(self, scores: Array) -> Array:
        """For each row of scores, the mask over the polytope's rows that drops the lowest within each budget."""
        masks, start = np.zeros((len(scores), len(self.polytope.rows)), dtype=bool), 0
        scores = scores + 1e-11 * np.arange(self.count)  # no ties
        for tail, probs in zip(self.tails, self.probs):
            part = slice(start, start := start + len(probs))
            if np.ptp(probs) <= 1e-15:
                rank = min(int(tail.budget / probs[0]), len(probs) - 1)
                edges = np.partition(scores[:, part], rank, axis=1)[:, rank]
            else:
                order, each = np.argsort(scores[:, part], axis=1), np.arange(len(scores))
                ranks = (np.cumsum(probs[order[:, :-1]], axis=1) <= tail.budget).sum(axis=1)
                edges = scores[:, part][each, order[each, ranks]]
            masks[:, part] = scores[:, part] < edges[:, None]
        return masks


def _narrowed(core: Core, points: Array) -> Core:
    """Makes equalities of those limits that bind at the first point and that the others leave the least."""
    lower, upper = np.append(core.rows.lower, core.lower), np.append(core.rows.upper, core.upper)
    surplus = core.size - np.count_nonzero(lower >= upper) - DIMENSIONS
    if surplus <= 0:
        return core
    activity = np.hstack([(core.matrix @ points.T).T, points])
    at_upper = upper - activity[0] < activity[0] - lower
    slacks = np.where(at_upper, upper - activity, activity - lower)
    binding = np.flatnonzero((lower < upper) & (slacks[0] <= tolerances.SEPARATION))
    use = np.linspace(1, 0.1, len(points)) @ np.sqrt(np.maximum(slacks[:, binding], 0))
    fixed = binding[np.argsort(use, kind="stable")[:surplus]]
    lower[fixed] = upper[fixed] = np.where(at_upper, upper, lower)[fixed]
    count = core.rows.size
    rows = core.rows._replace(lower=lower[:count], upper=upper[:count])
    return replace(core, rows=rows, lower=lower[count:], upper=upper[count:])
