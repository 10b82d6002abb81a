"""A tail term whose quantile a paper's method has replaced by a smooth function of the outcomes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from ..model.expansion import Expansion
from ..model.model import Model
from ..model.outcomes import Affine, Outcomes, combination
from ..model.term import Term
from ..numerics.arrays import Array
from .tail import Tail

_RIDGE = 0.08  # in the metric: less lets steps run away along columns that move no outcome, more slows all steps
_STIFFNESS = 30.0  # of the metric, which stands in for a curvature: more makes the first steps shorter
_WIDEST = 1600  # columns up to which the metric holds their covariance, which is dense


@dataclass(frozen=True, eq=False)
class SmoothQuantile(Term):
    """`function` gives the smooth quantile of some outcomes, and its gradient in them."""

    outcomes: Outcomes
    level: int
    soft: bool
    function: Callable[[Array], tuple[float, Array]]

    smooth = True

    def reached(self, z: Array) -> float:
        return self.function(self.outcomes.values(z))[0]

    def expansion(self, z: Array) -> Expansion:
        value, weights = self.function(self.outcomes.values(z))
        slopes, metric, columns = combination(self.outcomes, z, weights)[0], self._metric, self.outcomes.columns
        places = columns[metric.row], columns[metric.col]
        return Expansion(value, columns, slopes, self.level, places, 0 * metric.data, _STIFFNESS * metric.data)

    @cached_property
    def _metric(self) -> sp.coo_array:
        """Distance as the spread that a step adds to the outcomes, so that a common factor does not slow it."""
        outcomes, size = self.outcomes, len(self.outcomes.columns)
        # With many columns the sample has directions of almost no spread, along which a step would run away.
        ridge = sp.identity(size) * (_RIDGE * max(size / 25, 1) ** 1.2)
        if not isinstance(outcomes, Affine) or size > _WIDEST or sp.issparse(outcomes.matrix):
            return sp.coo_array(ridge)
        return sp.coo_array(ridge.toarray() + np.cov(outcomes.sample().block, rowvar=False, bias=True))


def with_smooth_quantiles(model: Model, function: Callable[[Tail, Array], tuple[float, Array]]) -> Model:
    """In place of the tail terms that may drop scenarios, and without integers."""
    tails = [tail for tail in model.tails if not tail.convex]
    smooth = [SmoothQuantile(tail.outcomes, tail.level, tail.soft, partial(function, tail)) for tail in tails]
    return model.derived(model.core.relaxed(), tails, smooth)
