"""The concave measures: weighted means that lean on the lowest outcomes."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from ..errors import InputError
from ..numerics.arrays import Array, as_floats
from ..numerics.distribution import (
    budget_below,
    checked_level,
    quantile,
    reachable_masses,
    tail_gini_weights,
    tail_mass,
)
from .axes import vectors
from .base import Formula, TooLarge, apply
from .inputs import outcomes

PLAIN_ROWS = 1_000_000  # the largest LP, in rows, that the Gini measures hand to plain cvxpy
_KNOTS = 400  # CVaR levels in the plain form of tail_gini when unequal weights can add up in more ways


@dataclass(eq=False)
class Mean(Formula):
    probs: Array
    name = "mean"
    curvature = "affine"

    def gradient(self, values: Array) -> Array:
        return self.probs

    def expansion(self, x: cp.Expression) -> cp.Expression:
        return self.probs @ x


@dataclass(eq=False)
class Worst(Formula):
    probs: Array
    name = "worst"
    curvature = "concave"

    def gradient(self, values: Array) -> Array:
        return (np.arange(len(values)) == np.argmin(np.where(self.probs > 0, values, np.inf))).astype(float)

    def expansion(self, x: cp.Expression) -> cp.Expression:
        return cp.min(x if self.probs.all() else x[np.flatnonzero(self.probs)])


@dataclass(eq=False)
class TailMeans(Formula):
    probs: Array
    alphas: Array
    weights: Array
    name: str = "weighted_cvar"
    curvature = "concave"

    def __post_init__(self) -> None:
        self.unit = float(self.weights.sum())

    def settings(self) -> str:
        return f", {self.alphas[0]:g}" if self.name == "cvar" else f", {self.alphas}, {self.weights}"

    def gradient(self, values: Array) -> Array:
        return (self.weights / self.alphas) @ np.array([tail_mass(values, self.probs, level) for level in self.alphas])

    def expansion(self, x: cp.Expression) -> cp.Expression:
        """The form of Rockafellar and Uryasev, with one threshold per level."""
        levels = len(self.alphas)
        thresholds = cp.Variable(levels)
        if levels == 1:
            excess = cp.pos(thresholds[0] - x)
            return self.weights[0] * (thresholds[0] - (self.probs / self.alphas[0]) @ excess)
        excess = cp.pos(repeated(thresholds, x.size) - repeated(held(x), levels).T)
        return self.weights @ thresholds - (self.weights / self.alphas) @ (excess @ self.probs)

    def auxiliary(self, values: Array) -> Array:
        return np.array([quantile(values, self.probs, budget_below(level)) for level in self.alphas])


@dataclass(eq=False)
class TailGini(Formula):
    probs: Array
    alpha: float
    name = "tail_gini"
    curvature = "concave"

    def settings(self) -> str:
        return f", {self.alpha:g}"

    def gradient(self, values: Array) -> Array:
        return tail_gini_weights(values, self.probs, self.alpha)

    def expansion(self, x: cp.Expression) -> cp.Expression:
        mixture = self._mixture()
        if mixture is None:
            return too_large(x, self.name)
        return mixture.expansion(x) if self.alpha < 1 else expected_minimum(x, self.probs)

    def auxiliary(self, values: Array) -> Array:
        mixture = self._mixture()
        return np.zeros(0) if mixture is None else mixture.auxiliary(values)

    def _mixture(self) -> TailMeans | None:
        """The same measure as a sum of CVaRs: the tail sum is linear in the level between reachable masses."""
        count = len(self.probs)
        if self.alpha * count**2 > PLAIN_ROWS:
            return None
        masses = reachable_masses(self.probs, self.alpha, max(_KNOTS, min(count, PLAIN_ROWS // count + 1)))
        if masses is None:
            masses = np.linspace(0, self.alpha, min(_KNOTS, PLAIN_ROWS // count + 1), endpoint=False)
        knots = np.append(masses, self.alpha)
        trapezoid = (np.append(knots[2:], self.alpha) - knots[:-1]) / 2
        return TailMeans(self.probs, knots[1:], 2 / self.alpha**2 * trapezoid * knots[1:])


def held(x: cp.Expression) -> cp.Expression:
    """`x` behind an auxiliary variable, so that an expansion that repeats it does not repeat its data."""
    return cp.minimum(x, x)


def repeated(vector: cp.Expression, times: int) -> cp.Expression:
    """The matrix whose every column is `vector`."""
    return cp.reshape(vector, (vector.size, 1), order="C") @ np.ones((1, times))


def expected_minimum(x: cp.Expression, probs: Array) -> cp.Expression:
    """`E min(x, x')` for an independent copy `x'`."""
    columns = repeated(held(x), x.size)
    return probs @ (cp.minimum(columns, columns.T) @ probs)


def too_large(x: cp.Expression, name: str) -> cp.Expression:
    return TooLarge(
        x,
        f"Plain cvxpy would need more than {PLAIN_ROWS:,} rows for {name} on these scenarios. "
        'Call problem.solve(method="cvxvar"), which needs none of them.',
    )


def mean(x: Any, probs: Any = None) -> cp.Expression:
    """The expectation `E x`. Affine.

    Examples
    --------
    >>> import cvxvar as cv
    >>> float(cv.mean([1, 3], probs=[0.75, 0.25]).value)
    1.5
    """
    vector, weights = outcomes(x, probs)
    return apply(Mean(weights), vector)


def cvar(x: Any, alpha: float, probs: Any = None, axis: int | None = None) -> cp.Expression:
    """The mean of the lowest `alpha` of the mass, splitting a scenario if needed. Concave and increasing.

    With `axis` 0 or 1, `x` is a matrix with its scenarios along that axis, and there is one result per column or row.

    Examples
    --------
    >>> import cvxvar as cv
    >>> float(cv.cvar([3, 1, 2, 4], 0.5).value)
    1.5
    """
    level = checked_level(alpha)
    if axis is not None:
        return cp.hstack([cvar(vector, level, probs) for vector in vectors(x, axis)])
    vector, weights = outcomes(x, probs)
    return apply(TailMeans(weights, np.array([level]), np.ones(1), "cvar"), vector)


def weighted_cvar(x: Any, alphas: Any, weights: Any = None, probs: Any = None) -> cp.Expression:
    """`sum(weights[k] * cvar(x, alphas[k]))`, for weights of 0 or more. Concave and increasing.

    A level of 1 stands for the mean. Without weights they are those of formula (22) of Ogryczak and Sliwinski, which
    sum to 1 and make the measure a trapezoidal approximation of `tail_gini` at the highest level.

    Examples
    --------
    >>> import cvxvar as cv
    >>> float(cv.weighted_cvar([3, 1, 2, 4], [0.25, 0.5], [0.5, 0.5]).value)
    1.25
    """
    weights = _trapezoidal(alphas) if weights is None else weights
    shares = np.atleast_1d(as_floats(weights, "weights")).copy()
    if shares.ndim != 1 or shares.size == 0 or shares.shape != np.atleast_1d(as_floats(alphas, "alphas")).shape:
        raise InputError(
            f"alphas and weights must be lists of the same length, one weight a level, not {alphas} and {weights}."
        )
    if not (np.isfinite(shares) & (shares >= 0)).all():
        raise InputError(f"weights must be finite and not negative, got {shares}. To subtract a CVaR, use cv.cvar.")
    levels = np.array([checked_level(level, allow_one=True) for level in np.atleast_1d(alphas)])
    vector, masses = outcomes(x, probs)
    return apply(TailMeans(masses, levels, shares), vector)


def _trapezoidal(alphas: Any) -> Array:
    levels = np.array([checked_level(level, allow_one=True) for level in np.atleast_1d(alphas)])
    rising, positions = np.unique(levels, return_inverse=True)
    if not 0 < len(rising) == len(levels):
        raise InputError(f"Without weights, alphas must list one or more different levels, not {alphas}.")
    return ((np.append(rising[1:], rising[-1]) - np.append(0, rising[:-1])) * rising / rising[-1] ** 2)[positions]


def tail_gini(x: Any, alpha: float, probs: Any = None) -> cp.Expression:
    """`2 / alpha**2` times the integral of `b * cvar(x, b)` over `b` in `(0, alpha]`. Concave and increasing.

    It is the expected minimum of two independent draws from the lowest `alpha` of the mass (Ogryczak and
    Sliwinski). At `alpha=1` it is `mean(x) - gini(x)`.

    Examples
    --------
    >>> import cvxvar as cv
    >>> float(cv.tail_gini([3, 1, 2, 4], 0.5).value)
    1.25
    """
    level = checked_level(alpha, allow_one=True)
    vector, weights = outcomes(x, probs)
    return apply(TailGini(weights, level), vector)


def worst(x: Any, probs: Any = None) -> cp.Expression:
    """The lowest outcome of positive probability. Concave and increasing.

    Examples
    --------
    >>> import cvxvar as cv
    >>> float(cv.worst([0, 1, 2], probs=[0, 0.5, 0.5]).value)
    1.0
    """
    vector, weights = outcomes(x, probs)
    return apply(Worst(weights), vector)
