"""Rolling out-of-sample tests of a promised VaR."""

import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.special import chdtrc, xlogy

from ..errors import InputError
from ..notebook import facts
from ..numerics.arrays import Array, as_floats, is_labelled, scenario_table
from ..numerics.distribution import checked_level
from ..plots import draw_backtest
from ..runtime.executors import Shared
from ..runtime.extras import progress, require
from ..runtime.options import require_count, require_executor

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Failure(NamedTuple):
    """A window whose fit failed: the labels of its first and last rows, and why."""

    first: Any
    last: Any
    reason: str


@dataclass(frozen=True, repr=False, eq=False)
class Backtest:
    """What followed each fit. Given a DataFrame, the arrays are pandas objects with its dates and asset names.

    Attributes
    ----------
    returns
        The portfolio's return in each period after the first window; NaN where the fit failed.
    promised
        The VaR that was promised for each of those periods.
    weights
        One row per window, dated by the first period in which it was held.
    failures
        The windows whose fit failed, each with `first`, `last` and `reason`.
    alpha
        The promised breach rate.
    """

    returns: Any
    promised: Any
    weights: Any
    failures: tuple[Failure, ...]
    alpha: float

    @property
    def breaches(self) -> Any:
        """For each period, whether its return fell below the promise."""
        return self.returns < self.promised

    @property
    def breach_rate(self) -> float:
        """The share of periods with a breach, among those with a portfolio."""
        return float(self.breaches.sum() / np.isfinite(self.returns).sum())

    @property
    def kupiec_pvalue(self) -> float:
        """Kupiec's likelihood-ratio test. A small value says that the true breach rate is not `alpha`."""
        count, hits = np.isfinite(self.returns).sum(), self.breaches.sum()
        observed, promised = (xlogy(hits, rate) + xlogy(count - hits, 1 - rate) for rate in (hits / count, self.alpha))
        return float(chdtrc(1, max(2 * (observed - promised), 0.0)))

    @property
    def turnover(self) -> float:
        """The mean of `sum(abs(new - old))` over the changes of weights."""
        weights = np.asarray(self.weights)
        changes = np.abs(np.diff(weights[np.isfinite(weights).all(axis=1)], axis=0)).sum(axis=1)
        return float(changes.mean()) if changes.size else 0.0

    def __repr__(self) -> str:
        failed = "".join(f", failed {failure.first} to {failure.last}" for failure in self.failures[:3])
        return (
            f"Backtest({len(self.returns)} periods, breach_rate={self.breach_rate:.3f} for alpha={self.alpha:g}, "
            f"kupiec_pvalue={self.kupiec_pvalue:.3g}, turnover={self.turnover:.3g}{failed})"
        )

    def _repr_html_(self) -> str:
        return facts(
            [
                ("periods", len(self.returns)),
                ("breach rate", f"{self.breach_rate:.2%}, where {self.alpha:.2%} was promised"),
                ("Kupiec's p-value", f"{self.kupiec_pvalue:.3g}"),
                ("turnover", f"{self.turnover:.3g}"),
                *(("failed", f"{failure.first} to {failure.last}") for failure in self.failures),
            ]
        )

    def to_frame(self) -> Any:
        """One row per period: `return`, `promised_var` and `breach`."""
        columns = {"return": self.returns, "promised_var": self.promised, "breach": self.breaches}
        return require("pandas", "pandas").DataFrame(columns)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the returns against the promise, with the breaches marked."""
        dates = self.returns.index if is_labelled(self.returns) else np.arange(len(self.returns))
        return draw_backtest(dates, np.asarray(self.returns), np.asarray(self.promised), np.asarray(self.breaches), ax)


def backtest(
    fit: Callable[..., tuple[Any, float]],
    returns: Any,
    *,
    window: int,
    step: int,
    alpha: float,
    executor: Executor | None = None,
    warm_start: bool = False,
) -> Backtest:
    """Fit on a rolling window, hold those weights for the next `step` periods, and count the breaches.

    Parameters
    ----------
    fit
        Takes a copy of `window` rows of the returns and gives `(weights, promised_var)`. The promise is a return,
        so usually negative. If it raises or gives no weights, that window is reported and the others go on.
    returns
        One row per period, oldest first, and one column per asset.
    window, step
        The number of rows in each fit, and between fits.
    alpha
        The share of periods in which the return may fall below the promise.
    executor
        Spreads the windows over its workers. For processes, `fit` must be picklable.
    warm_start
        Call `fit(window_of_returns, start=weights)` with the last weights that were found, at first None.
        The windows are then fitted in order, so there can be no executor.

    Examples
    --------
    >>> returns = np.array([[0.01], [0.02], [-0.03], [0.04]])
    >>> backtest(lambda past: ([1.0], past.min()), returns, window=2, step=1, alpha=0.05).breach_rate
    0.5
    """
    level, table = checked_level(alpha), checked_history(returns)
    require_count("window", window)
    require_count("step", step)
    require_executor(executor)
    if not callable(fit):
        raise InputError(f"fit must be a function of a window of returns, not {fit!r}.")
    if warm_start and executor is not None:
        raise InputError(
            "With warm_start each window waits for the last, so an executor cannot help. Drop one of them."
        )
    if window >= len(table):
        raise InputError(f"window={window} leaves none of the {len(table)} rows to test on. Use a shorter window.")
    labelled = is_labelled(returns)
    dates, starts = returns.index if labelled else range(len(table)), range(0, len(table) - window, step)
    data = fit, returns if labelled else table, window, table.shape[1]
    fits: Iterator[tuple[int, Any]] = (
        _in_order(data, starts) if warm_start else Shared(data, executor).map(_fit_window, starts)
    )
    outcomes = dict(progress(fits, len(starts), "backtest"))

    weights, promises, failures = np.full((len(starts), table.shape[1]), np.nan), np.full(len(starts), np.nan), []
    for index, start in enumerate(starts):
        if isinstance(outcomes[index], str):
            failures.append(Failure(dates[start], dates[start + window - 1], outcomes[index]))
        else:
            weights[index], promises[index] = outcomes[index]
    if failures:
        listed = "; ".join(f"{failure.first} to {failure.last} ({failure.reason})" for failure in failures[:3])
        if len(failures) == len(starts):
            raise InputError(f"fit failed on every window, first on {listed}")
        warnings.warn(f"fit failed on {len(failures)} of {len(starts)} windows: {listed}. See .failures.", stacklevel=2)
    held = np.arange(len(table) - window) // step
    realised, promised = (table[window:] * weights[held]).sum(axis=1), promises[held]
    if not labelled:
        return Backtest(realised, promised, weights, tuple(failures), level)
    pandas, tested = require("pandas", "pandas"), returns.index[window:]
    frame = pandas.DataFrame(weights, index=tested[::step], columns=getattr(returns, "columns", None))
    return Backtest(pandas.Series(realised, tested), pandas.Series(promised, tested), frame, tuple(failures), level)


def checked_history(returns: Any) -> Array:
    """Finite returns in time order. Labels that are plain text, such as "T10", are taken to be in order."""
    table = scenario_table(returns, "The returns")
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


def _in_order(data: tuple[Any, Any, int, int], starts: range) -> Iterator[tuple[int, tuple[Array, float] | str]]:
    weights = None
    for index, start in enumerate(starts):
        outcome = _fit_window(data, start, {"start": None if weights is None else weights.copy()})
        weights = weights if isinstance(outcome, str) else outcome[0]
        yield index, outcome


def _fit_window(
    data: tuple[Any, Any, int, int], start: int, keywords: dict[str, Any] | None = None
) -> tuple[Array, float] | str:
    """The weights and the promise, or why there are none."""
    fit, returns, window, assets = data
    try:
        answer = fit(
            (returns.iloc if is_labelled(returns) else returns)[start : start + window].copy(), **keywords or {}
        )
    except Exception as error:  # noqa: BLE001  (the user's code: whatever it raises is reported with its dates)
        return f"{type(error).__name__}: {error}"
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise InputError(f"fit must return the pair (weights, promised_var), not {type(answer).__name__}.")
    weights, promise = answer
    if weights is None or promise is None:
        return "no solution"
    if is_labelled(weights) and hasattr(returns, "columns") and not weights.index.equals(returns.columns):
        if set(weights.index) == set(returns.columns):
            weights = weights.loc[returns.columns]
        elif list(weights.index) != list(range(assets)):
            raise InputError("fit returned weights whose labels differ from the columns of the returns. Match them.")
    weights, promise = as_floats(weights, "The weights"), as_floats(promise, "The promised VaR")
    if weights.size != assets or weights.squeeze().ndim > 1 or promise.size != 1:
        raise InputError(
            f"fit must return {assets} weights and one promised VaR, "
            f"but their shapes are {weights.shape} and {promise.shape}."
        )
    finite = np.isfinite(weights).all() and np.isfinite(promise).all()
    return (weights.flatten(), promise.item()) if finite else "weights or promise not finite"
