"""Rolling out-of-sample tests of a promised VaR."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np

from ..errors import InputError, LevelWarning, warn
from ..numerics.arrays import Array, as_floats, by_label, is_labelled
from ..numerics.distribution import checked_level
from ..runtime.executors import Shared
from ..runtime.extras import progress, require
from ..runtime.options import require_count, require_executor
from ..solving import LATEST
from .history import checked_history, refits
from .record import Backtest, Failure


def backtest(
    fit: Callable[..., tuple[Any, float]],
    returns: Any,
    *,
    window: int,
    step: int | str,
    alpha: float,
    executor: Executor | None = None,
    warm_start: bool = False,
    costs: Any = 0.0,
    drift: bool = False,
) -> Backtest:
    """Fit on a rolling window, invest by those weights for the next `step` periods, and count the breaches.

    Parameters
    ----------
    fit
        Takes a copy of `window` rows of the returns and gives `(weights, promised_var)`. The promise is a return,
        so usually negative. If it raises or gives no weights, that window is reported and the others go on.
    returns
        One row per period, oldest first, and one column per asset.
    window
        The number of rows in each fit.
    step
        The number of rows between fits. For returns with dates it may be a pandas frequency: `"ME"` fits after the
        last row of each month.
    alpha
        The share of periods in which the return may fall below the promise.
    executor
        Spreads the windows over its workers. For processes, `fit` must be picklable.
    warm_start
        Call `fit(window_of_returns, start=weights)` with the last weights that were found, at first None. With
        `drift`, `start` is what is then held. The windows are fitted in order, so there can be no executor.
    costs
        The cost for each unit traded, as one number or one for each asset. The first purchase counts too.
    drift
        Let the holdings move with the prices between fits, and keep them where a fit fails. By default the weights are
        restored every period, and those trades have their costs too.

    Examples
    --------
    >>> import numpy as np
    >>> import cvxvar as cv
    >>> returns = np.array([[0.01], [0.02], [-0.03], [0.04]])
    >>> fit = lambda past: ([1.0], past.min())
    >>> cv.backtest(fit, returns, window=2, step=1, alpha=0.05).breach_rate
    0.5
    """
    level, table = checked_level(alpha), checked_history(returns)
    require_count("window", window)
    require_executor(executor)
    if not callable(fit):
        raise InputError(f"fit must be a function of a window of returns, not {fit!r}.")
    if warm_start and executor is not None:
        raise InputError(
            "With warm_start each window waits for the last, so an executor cannot help. Drop one of them."
        )
    if window >= len(table):
        raise InputError(f"window={window} leaves none of the {len(table)} rows to test on. Use a shorter window.")
    if level > 0.5:
        warn(
            "alpha is the share of periods that may fall below the promise. "
            f"For a {level:.0%} confidence level write alpha={1 - level:g}.",
            LevelWarning,
        )
    labelled, account = is_labelled(returns), _Account(_checked_costs(costs, returns, table.shape[1]), bool(drift))
    dates, firsts = returns.index if labelled else range(len(table)), refits(returns, window, step)
    data, starts = (fit, returns if labelled else table, window, table.shape[1]), (firsts - window).tolist()
    fitted = (
        {} if warm_start else dict(progress(Shared(data, executor).map(_fit_window, starts), len(starts), "backtest"))
    )

    weights, promises, failures = np.full((len(starts), table.shape[1]), np.nan), np.full(len(starts), np.nan), []
    last, spans = None, np.diff(firsts, append=len(table))
    for index, start in progress(enumerate(starts), len(starts), "backtest") if warm_start else enumerate(starts):
        known = account.held if drift else last
        outcome = (
            _fit_window(data, start, {"start": None if known is None else known.copy()})
            if warm_start
            else fitted[index]
        )
        if isinstance(outcome, str):
            failures.append(Failure(dates[start], dates[start + window - 1], outcome))
        else:
            weights[index], promises[index] = last, _ = outcome
        account.hold(None if isinstance(outcome, str) else last, table[firsts[index] :][: spans[index]])
    if failures:
        listed = "; ".join(f"{failure.first} to {failure.last} ({failure.reason})" for failure in failures[:3])
        if len(failures) == len(starts):
            raise InputError(f"fit failed on every window, first on {listed}")
        warn(f"fit failed on {len(failures)} of {len(starts)} windows: {listed}. See .failures.", UserWarning)
    series: list[Any] = [np.array(account.returns), np.repeat(promises, spans), np.array(account.costs)]
    if labelled:
        pandas = require("pandas", "pandas")
        series = [pandas.Series(each, returns.index[window:]) for each in series]
        weights = pandas.DataFrame(weights, returns.index[firsts], getattr(returns, "columns", None))
    trades = np.array(account.trades) if drift else None
    return Backtest(series[0], series[1], weights, tuple(failures), level, series[2], trades)


def _checked_costs(costs: Any, returns: Any, assets: int) -> Array:
    values = as_floats(by_label(costs, getattr(returns, "columns", None), "costs"), "costs")
    if values.shape not in ((), (assets,)) or not ((values >= 0) & (values < 1)).all():
        raise InputError(
            f"costs must be one number or one for each of the {assets} assets, each a share of what is traded. "
            "For 10 basis points write 0.001."
        )
    return np.broadcast_to(values, assets)


class _Account:
    """Holdings as shares of wealth, from period to period. What they leave of 1 is cash, which earns nothing."""

    def __init__(self, costs: Array, drift: bool) -> None:
        self.unit_costs, self.drift = costs, drift
        self.held: Array | None = None
        self.returns, self.costs, self.trades = list[float](), list[float](), list[float]()

    def hold(self, weights: Array | None, periods: Array) -> None:
        """Without weights, holdings that drift are kept. Others are not known, and cost nothing meanwhile."""
        if weights is not None and self.held is not None:
            self.trades.append(float(np.abs(weights - self.held).sum()))
        for index, gains in enumerate(periods):
            wanted = (
                weights if weights is not None and not (self.drift and index) else self.held if self.drift else None
            )
            if wanted is None:
                self.returns.append(np.nan)
                self.costs.append(0.0)
                continue
            self.costs.append(float(self.unit_costs @ np.abs(wanted - (0 if self.held is None else self.held))))
            self.returns.append((gain := float((gains * wanted).sum())) - self.costs[-1])
            self.held = wanted * (1 + gains) / (1 + gain) if gain > -1 else 0 * wanted


def _fit_window(
    data: tuple[Any, Any, int, int], start: int, keywords: dict[str, Any] | None = None
) -> tuple[Array, float] | str:
    """The weights and the promise, or why there are none."""
    fit, returns, window, assets = data
    LATEST.set(None)
    try:
        answer = fit(
            (returns.iloc if is_labelled(returns) else returns)[start : start + window].copy(), **keywords or {}
        )
    except Exception as error:  # noqa: BLE001  (the user's code: whatever it raises is reported with its dates)
        return _explained(f"{type(error).__name__}: {error}")
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise InputError(f"fit must return the pair (weights, promised_var), not {type(answer).__name__}.")
    weights, promise = answer
    if weights is None or promise is None:
        return _explained("no solution")
    weights = by_label(weights, getattr(returns, "columns", None), "the weights that fit returned")
    weights, promise = as_floats(weights, "The weights"), as_floats(promise, "The promised VaR")
    if weights.size != assets or weights.squeeze().ndim > 1 or promise.size != 1:
        raise InputError(
            f"fit must return {assets} weights and one promised VaR, "
            f"but their shapes are {weights.shape} and {promise.shape}."
        )
    finite = np.isfinite(weights).all() and np.isfinite(promise).all()
    return (weights.flatten(), promise.item()) if finite else _explained("weights or promise not finite")


def _explained(reason: str) -> str:
    """With the message of the fit's last solve, if that gave no point."""
    result = LATEST.get()
    return reason if result is None or result.status in ("optimal", "feasible") else f"{reason}: {result.message}"
