"""What a backtest returns, with its statistics."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.special import chdtrc, xlogy

from ..notebook import facts
from ..numerics.arrays import is_labelled
from ..numerics.distribution import budget_below, quantile
from ..plots import draw_backtest
from ..runtime.extras import require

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
        The portfolio's return after costs, in each period after the first window. NaN where nothing was held.
    promised
        The VaR that was promised for each of those periods. NaN where the fit failed, and those are not counted.
    weights
        One row per window, dated by the first period in which it was held.
    failures
        The windows whose fit failed, each with `first`, `last` and `reason`.
    alpha
        The promised breach rate.
    costs
        What trading cost in each period, as a share of wealth.
    trades
        For each fit after the first that gave weights, `sum(abs(new - held))`.
    """

    returns: Any
    promised: Any
    weights: Any
    failures: tuple[Failure, ...]
    alpha: float
    costs: Any = 0.0
    trades: Any = None

    @property
    def breaches(self) -> Any:
        """For each period, whether its return fell below the promise."""
        return self.returns < self.promised

    @property
    def counted(self) -> Any:
        """For each period, whether it has a promise."""
        return np.isfinite(self.promised)

    @property
    def breach_rate(self) -> float:
        """The share of periods with a breach, among those that are counted."""
        return float(self.breaches.sum() / self.counted.sum())

    @property
    def kupiec_pvalue(self) -> float:
        """Kupiec's likelihood-ratio test. A small value says that the true breach rate is not `alpha`."""
        count, hits = self.counted.sum(), self.breaches.sum()
        return float(chdtrc(1, max(2 * (_likelihood(hits, count) - _likelihood(hits, count, self.alpha)), 0.0)))

    @property
    def christoffersen_pvalue(self) -> float:
        """Christoffersen's test of independence. A small value says that breaches come in clusters."""
        hits, counted = np.asarray(self.breaches), np.asarray(self.counted)
        before, after = (each[counted[:-1] & counted[1:]] for each in (hits[:-1], hits[1:]))
        apart = sum(_likelihood(after[mask].sum(), mask.sum()) for mask in (before, ~before))
        return float(chdtrc(1, max(2 * (apart - _likelihood(after.sum(), len(after))), 0.0)))

    @property
    def turnover(self) -> float:
        """The mean of `sum(abs(new - old))` over the changes of weights. With drift, `old` is what was then held."""
        weights, trades = np.asarray(self.weights), self.trades
        if trades is None:
            trades = np.abs(np.diff(weights[np.isfinite(weights).all(axis=1)], axis=0)).sum(axis=1)
        return float(trades.mean()) if trades.size else 0.0

    def summary(self) -> Any:
        """The main figures, as a pandas Series.

        `mean_return`, `volatility` and `realised_var` are for one period, and `costs` is the sum over all. Returns with
        dates also give `annual_return`, which is compounded, and `annual_volatility`.
        """
        pandas, held = require("pandas", "pandas"), np.asarray(self.returns)[np.isfinite(np.asarray(self.returns))]
        wealth, spread = np.cumprod(np.append(1.0, 1 + held)), held.std(ddof=min(len(held) - 1, 1))
        figures = {"periods": len(self.returns), "not_counted": (~self.counted).sum(), "total_return": wealth[-1] - 1}
        dates = getattr(self.returns, "index", None)
        dates = dates.to_timestamp() if isinstance(dates, pandas.PeriodIndex) else dates
        if isinstance(dates, pandas.DatetimeIndex) and len(dates) > 1:
            yearly = (len(dates) - 1) / ((dates[-1] - dates[0]) / pandas.Timedelta(days=365.25))
            with np.errstate(over="ignore"):
                figures["annual_return"] = np.maximum(wealth[-1], 0) ** (yearly / len(held)) - 1
            figures["annual_volatility"] = spread * yearly**0.5
        figures |= {
            "mean_return": held.mean(),
            "volatility": spread,
            "realised_var": quantile(held, np.full(len(held), 1 / len(held)), budget_below(self.alpha)),
            "max_drawdown": (1 - wealth / np.maximum.accumulate(wealth)).max(),
            "turnover": self.turnover,
            "costs": np.sum(self.costs),
        }
        tests = "breach_rate", "kupiec_pvalue", "christoffersen_pvalue"
        return pandas.Series(figures | {name: getattr(self, name) for name in tests}, dtype=float)

    def __repr__(self) -> str:
        failed = "".join(f", failed {failure.first} to {failure.last}" for failure in self.failures[:3])
        periods = f"{len(self.returns)} periods" + f", {(~self.counted).sum()} not counted" * bool(self.failures)
        return (
            f"Backtest({periods}, breach_rate={self.breach_rate:.3f} for alpha={self.alpha:g}, "
            f"kupiec_pvalue={self.kupiec_pvalue:.3g}, turnover={self.turnover:.3g}{failed})"
        )

    def _repr_html_(self) -> str:
        return facts(
            [
                ("periods", len(self.returns)),
                *[("not counted", int((~self.counted).sum()))] * bool(self.failures),
                ("breach rate", f"{self.breach_rate:.2%}, where {self.alpha:.2%} was promised"),
                ("Kupiec's p-value", f"{self.kupiec_pvalue:.3g}"),
                ("Christoffersen's p-value", f"{self.christoffersen_pvalue:.3g}"),
                ("turnover", f"{self.turnover:.3g}"),
                *(("failed", f"{each.first} to {each.last}: {each.reason}") for each in self.failures),
            ]
        )

    def to_frame(self) -> Any:
        """One row per period: `return`, `promised_var` and `breach`. Also any `cost`, and after a failure `counted`."""
        columns = {"return": self.returns, "promised_var": self.promised, "breach": self.breaches}
        columns |= {"cost": self.costs} if np.any(self.costs) else {}
        return require("pandas", "pandas").DataFrame(columns | ({"counted": self.counted} if self.failures else {}))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the returns against the promise, with the breaches marked."""
        dates = self.returns.index if is_labelled(self.returns) else np.arange(len(self.returns))
        return draw_backtest(dates, np.asarray(self.returns), np.asarray(self.promised), np.asarray(self.breaches), ax)


def _likelihood(hits: Any, count: Any, rate: Any = None) -> float:
    """The logarithm of the likelihood of so many hits, by default at their own rate."""
    rate = hits / max(count, 1) if rate is None else rate
    return float(xlogy(hits, rate) + xlogy(count - hits, 1 - rate))
