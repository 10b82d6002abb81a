"""A history of returns: its checks, its calendar, and its scaling to today's volatility."""

import numbers
from itertools import accumulate
from typing import Any

import numpy as np

from ..errors import InputError, warn
from ..numerics.arrays import Array, is_labelled, scenario_table
from ..runtime.extras import require
from ..runtime.options import require_count

_STEADY = 0.2  # the share of the whole history's variance in each day's: more is steadier, and slower to see a crisis
_FEWEST = 20  # rows from which a column can be told from returns by its look
_SMOOTH = 0.3  # a column whose steps are under this share of its spread is a path, as returns never are


def checked_history(returns: Any) -> Array:
    """Finite returns in time order. Labels that are plain text, such as "T10", are taken to be in order."""
    table = scenario_table(returns, "The returns")
    _require_returns(table, getattr(returns, "columns", range(table.shape[1])))
    if not is_labelled(returns):
        return table
    index = returns.index
    if not index.is_unique:
        raise InputError(f"The date {index[index.duplicated()][0]} is repeated. Keep one row for each date.")
    textual = index.inferred_type == "string" and not index.str.match(r"\d{4}-\d\d").all()
    if not (textual or index.is_monotonic_increasing):
        late = index[1:][index[1:] < index[:-1]]
        raise InputError(f"The dates are not sorted{f' at {late[0]}' if len(late) else ''}. Call returns.sort_index().")
    return table


def _require_returns(table: Array, columns: Any) -> None:
    if len(table) < _FEWEST:
        return
    steps, high = np.diff(table, axis=0), (table > 0).all(axis=0) & (np.median(table, axis=0) > 0.5)
    counting = (steps >= 0).all(axis=0) & (steps.max(axis=0) >= 1) & (table % 1 == 0).all(axis=0)
    if counting.any() and not counting.all():
        raise InputError(
            f"The column {columns[counting.argmax()]!r} counts up, as dates do. Move it to the index, or drop it."
        )
    if high.all() and np.median(np.median(np.abs(steps), axis=0) - _SMOOTH * table.std(axis=0)) < 0:
        raise InputError(
            "The returns look like prices: all are positive, and each is near the last. "
            "Pass prices.pct_change().dropna()."
        )
    if high.all():
        warn("Every return is positive, and most are above 50%. For 1% write 0.01, not 1.01 or a price.", UserWarning)


def refits(returns: Any, window: int, step: int | str) -> Array:
    """The first row that each fit is held for: the one after the window, and then one for each step."""
    if not isinstance(step, str) and not hasattr(step, "rule_code"):
        require_count("step", step)
        return np.arange(window, len(returns), step)
    pandas, index = require("pandas", "pandas"), returns.index if is_labelled(returns) else None
    kind = getattr(index, "inferred_type", "")
    if index is not None and kind in ("period", "date", "string"):
        index = (
            index.to_timestamp() if kind == "period" else pandas.to_datetime(index, errors="coerce", format="ISO8601")
        )
    if not isinstance(index, pandas.DatetimeIndex) or index.hasnans:
        raise InputError(
            f"step={step!r} is a calendar step, so the returns need dates as their index. Or give a number of rows."
        )
    try:
        firsts = pandas.Series(np.arange(len(index)), index).resample(step).first().dropna().to_numpy(dtype=int)
    except ValueError as error:
        raise InputError(f'step must be a number of rows or a pandas frequency such as "ME" or "W". {error}') from error
    return np.append(window, firsts[firsts > window])


def filtered(returns: Any, *, halflife: float = 17.0) -> Any:
    """A history with each column scaled from the volatility that was expected on its day to the one expected next.

    This is the method of Hull and White. The expected variance is an exponentially weighted mean of the squares before
    that day, with a fifth of the whole history's blended in. The result has the type and the labels of `returns`.

    Parameters
    ----------
    returns
        One row per period, oldest first.
    halflife
        The number of periods after which a return counts half. The default suits daily returns.

    Examples
    --------
    >>> import numpy as np
    >>> import cvxvar as cv
    >>> calm_then_wild = np.array([0.01, -0.01] * 50 + [0.04, -0.04] * 10)
    >>> bool(cv.filtered(calm_then_wild)[50] > 0.02)
    True
    """
    if isinstance(halflife, bool) or not isinstance(halflife, numbers.Real) or not halflife > 0:
        raise InputError(f"halflife must be a positive number of periods, such as 17, not {halflife!r}.")
    table, decay = checked_history(returns), 0.5 ** (1 / halflife)
    steady = np.mean(table**2, axis=0)
    recent = accumulate(table**2, lambda mean, square: decay * mean + (1 - decay) * square, initial=steady)
    variances = (1 - _STEADY) * np.array(list(recent)) + _STEADY * steady
    factors = np.sqrt(np.divide(variances[-1], variances[:-1], out=np.ones(table.shape), where=steady > 0))
    factors = factors.reshape(np.shape(returns))
    return returns * factors if is_labelled(returns) else table.reshape(factors.shape) * factors
