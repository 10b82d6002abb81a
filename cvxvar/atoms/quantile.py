"""Value-at-Risk."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.special import ndtri

from ..numerics.arrays import Array
from ..numerics.density import Density, checked_smoothing
from ..numerics.distribution import budget_below, checked_level, split_tail
from .axes import vectors
from .base import Formula, apply
from .inputs import is_shifted_affine, outcomes, split_shift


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


@dataclass(eq=False)
class SmoothedQuantile(Quantile):
    """It does not rise with each outcome, since a high one widens all kernels."""

    smoothing: float = 1.0
    curvature: str = "neither"
    slope = 0

    def settings(self) -> str:
        return f", {self.alpha:g}, smoothing={self.smoothing:g}"

    def gradient(self, values: Array) -> Array:
        density = Density(values, self.probs, self.smoothing)
        return density.gradient(density.quantile(self.alpha))

    def value(self, values: Array) -> float:
        return Density(values, self.probs, self.smoothing).quantile(self.alpha)

    def expansion(self, x: cp.Expression) -> cp.Expression:
        vector, shift = split_shift(x)
        if vector is None:
            return shift
        mean = self.probs @ vector
        return mean + shift + float(ndtri(self.alpha)) * cp.norm(cp.multiply(np.sqrt(self.probs), vector - mean))


def var(x: Any, alpha: float, probs: Any = None, axis: int | None = None, smoothing: float = 0.0) -> cp.Expression:
    """Value-at-Risk: the `alpha`-quantile `inf{u : P(x <= u) >= alpha}`.

    With equal weights this is the `ceil(alpha * S)`-th smallest entry. Write `var(gain, 0.05) >= a` or
    `var(loss, 0.95) <= b`, and solve with `method="cvxvar"`. Note that `cp.var` is the variance.

    Parameters
    ----------
    x
        One entry per scenario. It is piecewise linear, or else concave where VaR is pushed up and convex where it is
        pushed down.
    alpha
        The level, strictly between 0 and 1.
    probs
        The scenarios' probabilities; equal by default.
    axis
        With 0 or 1, `x` is a matrix with its scenarios along that axis, and there is one result per column or row.
    smoothing
        From 0 to 1. Above 0 the quantile is that of a kernel estimate with the sample's mean and variance, and `x` must
        be affine, plus terms that move all scenarios alike. With 1 it is the normal distribution's, which is convex.

    Examples
    --------
    >>> import cvxvar as cv
    >>> float(cv.var([3, 1, 2, 4], 0.5).value)
    2.0
    """
    level, smoothing = checked_level(alpha), checked_smoothing(smoothing)
    if axis is not None:
        return cp.hstack([var(vector, level, probs, smoothing=smoothing) for vector in vectors(x, axis)])
    vector, weights = outcomes(x, probs)
    if not smoothing:
        return apply(Quantile(weights, level), vector)
    normal = smoothing == 1 and is_shifted_affine(vector)
    curvature = "neither" if not normal else "concave" if level <= 0.5 else "convex"
    return apply(SmoothedQuantile(weights, level, smoothing, curvature), vector)
