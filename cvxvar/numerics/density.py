"""A kernel estimate of a distribution that keeps the sample's mean and variance."""

import numbers
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..errors import InputError
from . import tolerances
from .arrays import Array
from .distribution import quantile

_ROOT = 1e-13  # of the spread: a quantile is solved to this
_CONSTANT = 1e-14  # of the values' size: a spread under this is rounding error


def checked_smoothing(smoothing: Any) -> float:
    if isinstance(smoothing, bool) or not isinstance(smoothing, numbers.Real) or not 0 <= float(smoothing) <= 1:
        raise InputError(
            f"smoothing must be a plain number from 0, for the sample, to 1, for a normal distribution, not "
            f"{smoothing!r}. To have it chosen, solve with out_of_sample=True."
        )
    return float(smoothing)


class Density:
    """A mixture of normal distributions of one `width`, whose `centres` are the values drawn towards their mean.

    `noise` is a variance that the kernels have beyond the sample's, before they are narrowed by the smoothing.
    """

    def __init__(self, values: Array, probs: Array, smoothing: float, noise: float = 0.0) -> None:
        self.probs, self.smoothing, self.pull = probs, smoothing, float(np.sqrt(1 - smoothing**2))
        self.mean = float(probs @ values)
        self.deviations = values - self.mean
        self.spread = float(np.sqrt(probs @ self.deviations**2 + noise))
        self.constant = self.spread <= _CONSTANT * abs(self.mean)
        self.width, self.centres = smoothing * self.spread, self.pull * self.deviations

    def scores(self, level: float) -> Array:
        """The level in each kernel's own standard deviations."""
        return (level - self.mean - self.centres) / self.width

    def above(self, level: float) -> float:
        """The probability of reaching the level."""
        if self.constant:
            return float(self.mean >= level - tolerances.EVENT * abs(level))
        return float(self.probs @ ndtr(-self.scores(level)))

    def height(self, level: float) -> float:
        """The density at the level."""
        return 0.0 if self.constant else float(self.probs @ _bell(self.scores(level))) / self.width

    def quantile(self, alpha: float) -> float:
        """By Newton's method in a bracket."""
        if self.constant or not np.isfinite(self.spread):
            return self.mean
        shift = self.width * float(ndtri(alpha))
        low, high = self.centres.min() + shift, self.centres.max() + shift
        level = shift * self.smoothing + self.pull * quantile(self.centres, self.probs, alpha) if self.pull else shift
        level, last = float(np.clip(level, low, high)), high - low
        while last > _ROOT * self.spread:
            excess, slope = self._excess(level, alpha)
            if excess == slope == 0:  # exactly the mass of some kernels, and too far from all for their tails to tell
                used = self.centres[self.probs > 0]
                return self.mean + float(used[used < level].max() + used[used > level].min()) / 2
            low, high = (low, level) if excess > 0 else (level, high)
            newton = abs(excess) <= slope * last / 2 and low <= level - excess / slope <= high
            step = -excess / slope if newton else (low + high) / 2 - level
            level += step
            last = abs(step) * (min(100 * abs(step) / self.width, 1.0) ** 0.5 if newton else 2.0)
        return self.mean + level

    def _excess(self, level: float, alpha: float) -> tuple[float, float]:
        """The mass under a centred level less `alpha`, summed so that tails do not cancel, and its slope."""
        scores = (level - self.centres) / self.width
        whole = float(self.probs @ (scores > 0)) - alpha
        tails = self.probs @ (ndtr(-np.abs(scores)) * np.where(scores > 0, -1.0, 1.0))
        whole = 0.0 if abs(whole) < 10 * tolerances.MASS and 1e-8 < alpha < 1 - 1e-8 else whole
        return whole + float(tails), float(self.probs @ _bell(scores)) / self.width

    def shares(self, level: float) -> Array:
        """Each kernel's share of the density at the level."""
        if self.constant:
            return self.probs
        exponents = np.where(self.probs > 0, -(self.scores(level) ** 2) / 2, -np.inf)
        shares = self.probs * np.exp(exponents - exponents.max())
        return shares / shares.sum()

    def gradient(self, level: float) -> Array:
        """In the values, of the quantile that lies at this level."""
        if self.constant:
            return self.probs
        shares = self.shares(level)
        widening = self.smoothing * (shares @ self.scores(level)) * self.deviations / self.spread
        return self.pull * shares + self.probs * (1 - self.pull + widening)


def _bell(scores: Array) -> Array:
    return np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
