"""Each position's part of a portfolio's VaR or CVaR."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy.special import ndtri

from ..errors import InputError, unknown
from ..numerics import tolerances
from ..numerics.arrays import Array, as_floats, by_label, is_labelled, scenario_table
from ..numerics.distribution import budget_below, checked_level, checked_probs, quantile, tail_mass
from ..numerics.folds import effective_count
from ..runtime.extras import require

_WIDTH = 2.0  # of the kernel, times Silverman's rule: wider is steadier, and sees less of what is special to the tail


def contributions(returns: Any, weights: Any, alpha: float, *, measure: str = "var", probs: Any = None) -> Any:
    """Each asset's part of the `var` or `cvar` of `returns @ weights`. The parts add up to it.

    A part of VaR is what the position is expected to earn when the portfolio is at its VaR. One scenario would give
    an arbitrary answer, so a line is fitted through the scenarios around it, weighted by a Gaussian kernel. A part of
    CVaR is the position's mean over the tail, in which scenarios that tie at its edge count alike.

    Parameters
    ----------
    returns
        One row per scenario and one column per asset. A DataFrame gives a Series with its column names.
    weights
        Numbers, or a cvxpy expression that has a value.
    alpha
        The level.
    measure
        `"var"` or `"cvar"`.
    probs
        The scenarios' probabilities; equal by default.

    Examples
    --------
    >>> import cvxvar as cv
    >>> returns = [[-4, 0], [0, -2], [1, 1], [2, 2]]
    >>> cv.contributions(returns, [0.5, 0.5], 0.5, measure="cvar")
    array([-1. , -0.5])
    """
    if measure not in ("var", "cvar"):
        raise unknown("measure", measure, ("var", "cvar"))
    table, level = scenario_table(returns, "The returns"), checked_level(alpha, allow_one=measure == "cvar")
    masses, columns = checked_probs(probs, len(table), returns), getattr(returns, "columns", None)
    if isinstance(weights, cp.Expression) and (weights := weights.value) is None:
        raise InputError("The weights have no value yet. Solve the problem first.")
    weights = as_floats(by_label(weights, columns, "the weights"), "The weights")
    if weights.size != table.shape[1] or not np.isfinite(weights).all():
        raise InputError(f"The weights must be {table.shape[1]} finite numbers, one for each column of the returns.")
    parts = table * weights.ravel()
    gaps = parts.sum(axis=1) - quantile(parts.sum(axis=1), masses, budget_below(level))
    if measure == "var":
        shares = _at_zero(parts, gaps, masses, _WIDTH * _spread(gaps, masses) * effective_count(masses) ** -0.2)
    else:
        tie = tolerances.BINDING * _spread(gaps, masses)
        below = masses * (gaps < -tie)
        edge = masses * (np.abs(gaps) <= tie)
        shares = (below + edge * (level - below.sum()) / edge.sum()) @ parts / level
        exact = parts.sum(axis=1) @ tail_mass(parts.sum(axis=1), masses, level) / level
        shares += (exact - shares.sum()) * np.abs(shares) / (np.abs(shares).sum() or 1.0)  # what near ties leave over
    return require("pandas", "pandas").Series(shares, columns, name=measure) if is_labelled(returns) else shares


def _spread(values: Array, masses: Array) -> float:
    """As a normal distribution's would be, from the quartiles unless those tie."""
    low, high = (quantile(values, masses, share) for share in (0.25, 0.75))
    return (high - low) / (2 * ndtri(0.75)) or float(np.sqrt(masses @ (values - masses @ values) ** 2))


def _at_zero(parts: Array, gaps: Array, masses: Array, width: float) -> Array:
    """Each column's local line against the gaps, at 0. As the gaps are the columns' sum, these add up exactly."""
    kernel = masses * np.exp(-((gaps / (width or 1.0)) ** 2) / 2)
    kernel /= kernel.sum()
    middle = kernel @ gaps
    variance = kernel @ (gaps - middle) ** 2
    return (kernel * (1 - middle * (gaps - middle) / variance) if variance > 0 else kernel) @ parts
