"""Value-at-Risk."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from ..arrays import Array
from ..distribution import budget_below, checked_level, split_tail
from .axes import vectors
from .base import Formula, apply
from .inputs import outcomes


@dataclass(eq=False)
class Quantile(Formula):
    probs: Array
    alpha: float
    name = "var"

    def settings(self) -> str:
        return f", {self.alpha:g}"

    def gradient(self, values: Array) -> Array:
        weights = np.zeros(len(values))
        weights[self._scenario(values)] = 1
        return weights

    def value(self, values: Array) -> float:
        return np.nan if np.isnan(values).any() else float(values[self._scenario(values)])

    def _scenario(self, values: Array) -> int:
        return split_tail(values, self.probs, budget_below(self.alpha))[1]


def var(x: Any, alpha: float, probs: Any = None, axis: int | None = None) -> cp.Expression:
    """Value-at-Risk: the `alpha`-quantile `inf{u : P(x <= u) >= alpha}`.

    With equal weights this is the `ceil(alpha * S)`-th smallest entry. Write `var(gain, 0.05) >= a` or
    `var(loss, 0.95) <= b`, and solve with `method="cvxvar"`. Note that `cp.var` is the variance.

    Parameters
    ----------
    x
        One entry per scenario. It must be concave where VaR is pushed up, and convex where it is pushed down.
    alpha
        The level, strictly between 0 and 1.
    probs
        The scenarios' probabilities; equal by default.
    axis
        With 0 or 1, `x` is a matrix with its scenarios along that axis, and there is one result per column or row.

    Examples
    --------
    >>> float(var([3, 1, 2, 4], 0.5).value)
    2.0
    """
    level = checked_level(alpha)
    if axis is not None:
        return cp.hstack([var(vector, level, probs) for vector in vectors(x, axis)])
    vector, weights = outcomes(x, probs)
    return apply(Quantile(weights, level), vector)
