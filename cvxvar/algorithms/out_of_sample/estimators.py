"""The ways in which a term's quantile or probability on new data is estimated from a sample."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ...numerics.arrays import Array
from ...terms.smoothed import Smoothed

_RIDGE = 8.0  # times columns per scenario: more spreads the weights, which pays while covariances are mostly noise
_COLUMNS = 50  # that count at most in that, as an optimum uses few
_OFFSET = 0.3  # of the median squared distance: less discounts outliers more, and lets the nearest scenarios weigh more
_ROUNDS = 3  # of reweighting: more come nearer to its fixed point
_DIAGONAL = 0.1  # added to the correlations: more steadies the distances, and lets a common factor dominate them
_WHITENED = 500  # columns up to which distances allow for correlations, at the cube of that number
_CHUNK = 10_000  # rows that are dense at a time


class Estimator(NamedTuple):
    """A smoothing of 0 is the term as it was written."""

    smoothing: float
    robust: bool = False  # whether scenarios that lie far out weigh less


AS_WRITTEN = Estimator(0.0)


def regularised(term: Smoothed, robust: bool) -> Smoothed:
    """The term with its covariance drawn towards the diagonal and its means towards each other, at any smoothing."""
    count = term.probs.sum() ** 2 / (term.probs @ term.probs)
    term = replace(term, probs=_robust_probs(term)) if robust else term
    ridge = _RIDGE * min(int(_random(term).sum()), _COLUMNS) / count
    return replace(term, ridge=float(ridge), tilt=_mean_shrinkage(term, count))


def _random(term: Smoothed) -> Array:
    return term.variances > 1e-16 * term.means**2


def _robust_probs(term: Smoothed) -> Array:
    """As in the fit of a Student distribution, a scenario weighs less by its squared Mahalanobis distance.

    A quantile does not feel how far out a rare scenario lies, but a variance does.
    """
    random, weighted, rows = _random(term), term, np.arange(len(term.probs))
    for _ in range(_ROUNDS if random.any() else 0):
        scales = np.sqrt(weighted.variances[random])
        whitening = None
        if len(scales) <= _WHITENED:
            sample = weighted.sample[:, random] / scales
            factor = np.linalg.cholesky(sample.T @ sample + _DIAGONAL * np.eye(len(scales)))
            whitening = la.solve_triangular(factor, np.eye(len(scales)), lower=True, check_finite=False).T
        distances = np.zeros(len(rows))
        for start in range(0, len(rows), _CHUNK):
            block = (term.block(rows[start : start + _CHUNK]) - weighted.means)[:, random] / scales
            block = block if whitening is None else block @ whitening
            distances[start : start + _CHUNK] = np.einsum("ij,ij->i", block, block)
        probs = term.probs / (_OFFSET + distances / (np.median(distances[term.probs > 0]) or 1.0))
        weighted = replace(term, probs=probs / probs.sum())
    return weighted.probs


def _mean_shrinkage(term: Smoothed, count: float) -> Array:
    """What to add to each column's mean, by empirical Bayes: nothing where the means differ far beyond their errors."""
    random, tilt = _random(term), np.zeros(len(term.means))
    if np.count_nonzero(random) >= 4:
        sample, means = term.sample[:, random], term.means[random]
        errors = ((sample - sample.mean(axis=1, keepdims=True)) ** 2).sum(axis=0) / count
        between = max(means.var(ddof=1) - errors.mean(), 0.0)
        tilt[random] = (means.mean() - means) * errors / np.maximum(errors + between, 1e-300)
    return tilt
