"""Does a 5% VaR keep its promise on new data? On simulated markets, whose truth is known, and in rolling windows.

It draws promise.png for the last history.
"""

from collections.abc import Callable

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
from common import best_var, factor_market, histories, row, timed

import cvxvar as cv

ALPHA, WINDOW, STEP, SAMPLES = 0.05, 500, 125, 15
Fit = tuple[np.ndarray, float]


def quantile(x: np.ndarray) -> float:
    return float(cv.var(x, ALPHA).value)


def sample_var(past: np.ndarray) -> Fit:
    problem, w = best_var(past)
    value = cv.solve(problem).value
    return w.value, value


def cross_fitted(past: np.ndarray) -> Fit:
    problem, w = best_var(past)
    forecast = cv.solve(problem, out_of_sample=True).forecasts[0]
    intervals.append((forecast.low, forecast.high))
    return w.value, forecast.value


def convex(measure: Callable[[np.ndarray, cp.Variable], cp.Expression]) -> Callable[[np.ndarray], Fit]:
    """Such a portfolio promises the VaR that it has in the sample."""

    def fit(past: np.ndarray) -> Fit:
        w = cp.Variable(past.shape[1], nonneg=True)
        cv.solve(cp.Problem(cp.Maximize(measure(past, w)), [cp.sum(w) == 1]))
        return w.value, quantile(past @ w.value)

    return fit


FITS = {
    "sample VaR": sample_var,
    "CVaR": convex(lambda past, w: cv.cvar(past @ w, ALPHA)),
    "minimum variance": convex(lambda past, w: -cp.quad_form(w, cp.psd_wrap(np.cov(past.T)))),
    "out_of_sample=True": cross_fitted,
}
intervals: list[tuple[float, float]] = []


def simulated() -> None:
    row(
        "market",
        "scenarios",
        *(f"{name}: true VaR, breaches" for name in FITS),
        "interval holds",
        "times a plain solve",
    )
    for crashes in (False, True):
        for size in (250, 1000):
            scores, covered = [], []
            for seed in range(SAMPLES):
                world = factor_market(size + 100_000, 30, seed, crashes)
                fits = [timed(fit, world[:size]) for fit in FITS.values()]
                later = [(world[size:] @ w, promise, seconds) for (w, promise), seconds in fits]
                scores.append([(quantile(x), np.mean(x < promise), seconds) for x, promise, seconds in later])
                covered.append(intervals[-1][0] <= scores[-1][-1][0] <= intervals[-1][1])
            means = np.mean(scores, axis=0)
            cells = [f"{var:.3%}, {rate:.1%}" for var, rate, _ in means]
            cost = f"{means[-1, 2] / means[0, 2]:.1f}"
            row("rare crashes" if crashes else "fat tails", size, *cells, f"{sum(covered)} of {SAMPLES}", cost)


def rolling() -> None:
    row("history", "portfolio", "realised VaR", "breaches", "mean return")
    for name, table in histories().items():
        returns = table.to_numpy()
        window = min(WINDOW, len(returns) // 2)
        figure, axes = plt.subplots(1, len(FITS), figsize=(11, 3.3), sharex=True, sharey=True, layout="constrained")
        for ax, (label, fit) in zip(axes, FITS.items()):
            test = cv.backtest(fit, returns, window=window, step=STEP, alpha=ALPHA)
            row(name, label, f"{quantile(test.returns):.3%}", f"{test.breach_rate:.1%}", f"{test.returns.mean():.3%}")
            starts = range(0, len(test.returns), STEP)
            outcomes = [-100 * quantile(test.returns[start : start + STEP]) for start in starts]
            ax.loglog([-100 * test.promised[start] for start in starts], outcomes, "o", markersize=4, alpha=0.7)
            ax.axline((1, 1), (2, 2), color="0.5", linewidth=1)
            ax.set(title=f"{label}\nbroken {test.breach_rate:.1%} of the time", xlabel="promised 5% loss, in %")
        ticks = [0.5, 1, 2, 4]
        axes[0].set(
            ylabel="5% loss that followed, in %", xticks=ticks, yticks=ticks, xticklabels=ticks, yticklabels=ticks
        )
        axes[0].minorticks_off()
        figure.savefig("promise.png", dpi=100)


if __name__ == "__main__":
    cv.solve(best_var(factor_market(300, 10, 0))[0])  # loads the kernels
    simulated()
    rolling()
