"""Synthetic returns for examples and benchmarks."""

import numbers

import numpy as np

from .errors import InputError
from .numerics.arrays import Array

# Annual figures typical of large stocks: the drift's mean and spread, the mean variance, and the mean and
# spread of the covariances.
_DRIFT, _DRIFT_SPREAD = 0.18, 0.07
_VARIANCE, _COVARIANCE, _COVARIANCE_SPREAD = 0.10, 0.025, 0.01


def jump_diffusion(scenarios: int, assets: int, seed: int = 0) -> Array:
    """One-year simple returns of assets that follow Merton's jump diffusion.

    The construction and the ranges of the jump parameters follow section 6.2.1 of Xi, *A Gradual
    Non-Convexation Penalty Method for Minimizing VaR*. Each asset crashes 0.1 to 0.2 times a year, so the left
    tail is heavy. Xi estimates drifts and covariances from Dow Jones stocks; here they are fixed, typical values.

    Parameters
    ----------
    scenarios, assets
        The shape of the result.
    seed
        The same seed gives the same array, and the same assets whatever the number of scenarios.

    Examples
    --------
    >>> import cvxvar as cv
    >>> cv.datasets.jump_diffusion(1000, 30).shape
    (1000, 30)
    """
    for name, size in (("scenarios", scenarios), ("assets", assets)):
        if not isinstance(size, numbers.Integral) or size < 1:
            raise InputError(f"{name} must be a whole number, 1 or more, not {size!r}.")
    rng = np.random.default_rng(seed)
    loadings = _factor_loadings(assets, rng)
    drift = rng.normal(_DRIFT, _DRIFT_SPREAD, assets)
    jump_mean, jump_spread = rng.uniform(-1.12, -0.72, assets), rng.uniform(0.325, 0.525, assets)
    intensity = rng.uniform(0.1, 0.2, assets)
    drift -= intensity * np.expm1(jump_mean + jump_spread**2 / 2) + (loadings**2).sum(axis=1) / 2

    returns = np.empty((scenarios, assets))
    for block in np.array_split(returns, -(-scenarios // 10_000)):  # in blocks, to need little more than the result
        jumps = rng.poisson(intensity, block.shape)
        diffusion = rng.standard_normal((len(block), loadings.shape[1])) @ loadings.T
        crashes = jumps * jump_mean + np.sqrt(jumps) * jump_spread * rng.standard_normal(block.shape)
        np.expm1(drift + diffusion + crashes, out=block)
    return returns


def _factor_loadings(assets: int, rng: np.random.Generator) -> Array:
    """A random L such that L L' has the wanted moments, by the method of Hirschberger and others that Xi uses."""
    factors = round((_VARIANCE**2 - _COVARIANCE**2) / _COVARIANCE_SPREAD**2)
    mean = np.sqrt(_COVARIANCE / factors)
    variance = np.sqrt(mean**4 + _COVARIANCE_SPREAD**2 / factors) - mean**2
    return rng.normal(mean, np.sqrt(variance), (assets, factors))
