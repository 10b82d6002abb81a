"""The choice of a Kantorovich radius by validation in time order."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..numerics.arrays import as_floats
from ..numerics.distribution import checked_level
from ..runtime.options import require_count
from .backtest import backtest
from .history import checked_history

_LEAST_BREACHES = 3  # expected in validation; with fewer, even none at all would not show that a promise holds
_FOLDS = 5


@dataclass
class _AtRadius:
    """Picklable, unlike a closure."""

    fit: Callable[..., tuple[Any, float]]
    radius: float

    def __call__(self, returns: Any, **start: Any) -> tuple[Any, float]:
        return self.fit(returns, self.radius, **start)


def calibrate_radius(
    fit: Callable[..., tuple[Any, float]],
    returns: Any,
    *,
    alpha: float,
    radii: Any = None,
    window: int | None = None,
    step: int | None = None,
    executor: Executor | None = None,
    warm_start: bool = False,
) -> float:
    """The smallest radius whose promised VaR is breached at most `alpha` of the time on data that the fit did not see.

    Each radius is judged by a `backtest`. They are searched by bisection, which takes breaches to fall as the
    radius grows. It raises if the data are too few to tell, or if no radius keeps the promise.

    Parameters
    ----------
    fit
        `fit(window_of_returns, radius)` gives `(weights, promised_var)`.
    returns
        One row per period, oldest first.
    alpha
        The promised breach rate.
    radii
        The candidates. By default 0, and 1e-4 to 30 standard deviations of an asset in steps of about a fifth.
    window, step
        Of the backtests. By default half of the rows, and five steps through the rest. Use the window that you
        will fit on if you can: a shorter one overfits more, and so asks for a larger radius.
    executor
        Spreads each backtest's windows over its workers.
    warm_start
        Call `fit(window_of_returns, radius, start=weights)` with the last window's weights, as in `backtest`.
    """
    level, table = checked_level(alpha), checked_history(returns)
    window = len(table) // 2 if window is None else window
    require_count("window", window, least=0)
    unseen = len(table) - window
    if level * unseen < _LEAST_BREACHES:
        raise InputError(
            f"The data are too few to tell: {max(unseen, 0)} rows after the first window expect "
            f"{level * max(unseen, 0):.1f} breaches. "
            f"Give at least {math.ceil(_LEAST_BREACHES / level)} rows beyond the window."
        )
    if radii is None:
        radii = np.append(0, np.geomspace(1e-4, 30, 63) * table[:window].std(axis=0).mean())
    candidates = np.unique(as_floats(radii, "radii"))
    if not candidates.size or not (np.isfinite(candidates) & (candidates >= 0)).all():
        raise InputError(f"radii must be one or more finite numbers, none negative, not {radii!r}.")

    stride = math.ceil(unseen / _FOLDS) if step is None else step
    low, high, rate = -1, len(candidates), np.nan
    while high - low > 1:
        middle = (low + high) // 2
        at_radius = _AtRadius(fit, float(candidates[middle]))
        rate = backtest(
            at_radius, returns, window=window, step=stride, alpha=level, executor=executor, warm_start=warm_start
        ).breach_rate
        low, high = (low, middle) if rate <= level else (middle, high)
    if high == len(candidates):
        raise InputError(
            f"No radius keeps the promise: at the largest, {candidates[-1]:g}, it was breached {rate:.1%} of the time. "
            "Pass larger radii, and check that fit returns the worst-case VaR as its promise."
        )
    return float(candidates[high])
