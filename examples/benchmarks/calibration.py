"""Does a 5% VaR keep its promise out of sample? Four portfolios, on rolling windows of four public histories.

Each radius is calibrated on the rows before the period in which its portfolio is held.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import cache

import cvxpy as cp
import numpy as np
import pandas as pd
from common import history, row

import cvxvar as cv

Fit = tuple[np.ndarray, float]

NAMES = ["psg_SP100_90_3020", "bruni_FF49Industries", "bruni_DowJones", "bruni_NASDAQ100"]
ALPHA, WINDOW, STEP = 0.05, 300, 50
SIZES = {"window": WINDOW, "step": STEP, "alpha": ALPHA}
RADII = np.append(0, np.geomspace(0.015, 3, 14))  # in standard deviations of an asset in the first window


def maximised(objective: cp.Expression, w: cp.Variable) -> np.ndarray:
    cv.solve(cp.Problem(cp.Maximize(objective), [cp.sum(w) == 1]), restarts=1)
    return w.value


def study(name: str) -> dict[str, cv.Backtest]:
    returns = history(name).reset_index(drop=True)
    w, radii = cp.Variable(returns.shape[1], nonneg=True), RADII * returns[:WINDOW].std().mean()

    @cache  # successive calibrations meet the same windows
    def robust(first: int, last: int, radius: float) -> Fit:
        worst = cv.KantorovichBall(returns.loc[first:last], radius).var(w, ALPHA)
        return maximised(worst, w), worst.value

    def fit(past: pd.DataFrame, radius: float) -> Fit:
        return robust(past.index[0], past.index[-1], radius)

    def calibrated(past: pd.DataFrame) -> Fit:
        known = returns.loc[: past.index[-1]]
        sizes = SIZES if len(known) >= WINDOW + 2 * STEP else {"alpha": ALPHA}  # at first, on shorter windows
        return fit(past, cv.calibrate_radius(fit, known, radii=radii, **sizes))

    def with_sample_var(past: pd.DataFrame, weights: np.ndarray) -> Fit:
        return weights, cv.var(past @ weights, ALPHA).value

    fits = {
        "calibrated ball.var": calibrated,
        "nominal VaR": lambda past: fit(past, 0.0),
        "CVaR": lambda past: with_sample_var(past, maximised(cv.cvar(past.to_numpy() @ w, ALPHA), w)),
        "equal weights": lambda past: with_sample_var(past, np.full(w.size, 1 / w.size)),
    }
    return {label: cv.backtest(each, returns, **SIZES) for label, each in fits.items()}


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        studies = dict(zip(NAMES, pool.map(study, NAMES)))
    row("data", "portfolio", "periods", "breach rate", "mean return", "realised VaR")
    for name, parts in [*((name, [name]) for name in NAMES), ("pooled", NAMES)]:
        for label in studies[NAMES[0]]:
            realised = np.concatenate([studies[part][label].returns for part in parts])
            rate = np.concatenate([studies[part][label].breaches for part in parts]).mean()
            row(
                name,
                label,
                len(realised),
                f"{rate:.1%}",
                f"{realised.mean():.3%}",
                f"{cv.var(realised, ALPHA).value:.2%}",
            )
