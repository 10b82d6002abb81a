"""The convex measures: shortfalls and spreads."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from ..errors import InputError
from ..numerics.arrays import Array, as_floats
from ..numerics.distribution import tail_gini_weights
from .base import Formula, apply
from .inputs import outcomes
from .tail_means import PLAIN_ROWS, expected_minimum, too_large


@dataclass(eq=False)
class Shortfall(Formula):
    """Of outcomes from which the target has been subtracted."""

    probs: Array
    name = "shortfall"
    curvature = "convex"
    slope = -1
    nonneg = True

    def settings(self) -> str:
        return ", 0"

    def gradient(self, values: Array) -> Array:
        return -self.probs * (values < 0)

    def expansion(self, x: cp.Expression) -> cp.Expression:
        return self.probs @ cp.pos(-x)


@dataclass(eq=False)
class Deviation(Formula):
    """A multiple of the mean shortfall below the mean."""

    probs: Array
    factor: float
    name: str
    curvature = "convex"
    slope = 0
    nonneg = True

    def gradient(self, values: Array) -> Array:
        below = self.probs * (values < self.probs @ values)
        return self.factor * (below.sum() * self.probs - below)

    def value(self, values: Array) -> float:
        return self.factor * float(self.probs @ np.maximum(self.probs @ values - values, 0))

    def expansion(self, x: cp.Expression) -> cp.Expression:
        return self.factor * (self.probs @ cp.pos(self.probs @ x - x))


@dataclass(eq=False)
class Gini(Formula):
    probs: Array
    name = "gini"
    curvature = "convex"
    slope = 0
    nonneg = True

    def gradient(self, values: Array) -> Array:
        return self.probs - tail_gini_weights(values, self.probs, 1.0)

    def value(self, values: Array) -> float:
        return max(float(self.gradient(values) @ (values - self.probs @ values)), 0.0)

    def expansion(self, x: cp.Expression) -> cp.Expression:
        return self.probs @ x - (too_large(x, self.name) if x.size**2 > PLAIN_ROWS else expected_minimum(x, self.probs))


def checked_target(target: Any) -> Any:
    """A finite number, or a scalar expression."""
    if isinstance(target, cp.Expression):
        if target.size == 1:
            return cp.sum(target)
    elif (number := as_floats(target, "target")).size == 1 and np.isfinite(number).all():
        return number.item()
    raise InputError(
        f"target must be one finite number, not {target!r}. Subtract a benchmark from the outcomes instead."
    )


def shortfall(x: Any, target: Any, probs: Any = None) -> cp.Expression:
    """`E max(target - x, 0)`, for a number or scalar expression `target`. Convex and decreasing.

    Examples
    --------
    >>> import cvxvar as cv
    >>> float(cv.shortfall([3, 1, 2, 4], 3).value)
    0.75
    """
    vector, weights = outcomes(x, probs)
    return apply(Shortfall(weights), vector - checked_target(target))


def semideviation(x: Any, probs: Any = None) -> cp.Expression:
    """`E max(E x - x, 0)`. Convex in an affine `x`.

    Examples
    --------
    >>> import cvxvar as cv
    >>> float(cv.semideviation([3, 1, 2, 4]).value)
    0.5
    """
    vector, weights = outcomes(x, probs)
    return apply(Deviation(weights, 1.0, "semideviation"), vector)


def mad(x: Any, probs: Any = None) -> cp.Expression:
    """The mean absolute deviation `E abs(x - E x)`. Convex in an affine `x`.

    Examples
    --------
    >>> import cvxvar as cv
    >>> float(cv.mad([3, 1, 2, 4]).value)
    1.0
    """
    vector, weights = outcomes(x, probs)
    return apply(Deviation(weights, 2.0, "mad"), vector)


def gini(x: Any, probs: Any = None) -> cp.Expression:
    """Gini's mean difference: half of `E abs(x - x')` for an independent copy `x'`. Convex in an affine `x`.

    Examples
    --------
    >>> import cvxvar as cv
    >>> float(cv.gini([0, 1]).value)
    0.25
    """
    vector, weights = outcomes(x, probs)
    return apply(Gini(weights), vector)
