"""Each algorithm's 95% VaR of losses, over the default's, on the first days and assets of a history.

A history named dow30_1991_2001, the Dow Jones data of the R package fBasics, is set beside the GNCP column of Xi's
Table 6.1 instead.
"""

import cvxpy as cp
import numpy as np
from common import histories, row

import cvxvar as cv

TICKERS = "AA AXP BA C CAT DD DIS EK GE GM HD HON HWP IBM INTC IP JNJ JPM KO MCD MMM MO MRK MSFT PG SBC T UTX WMT XOM"
PUBLISHED = {  # by days, for 10, 20 and 30 assets
    300: (0.01061, 0.0087491, 0.0074684),
    500: (0.010772, 0.0087856, 0.0075459),
    1000: (0.010478, 0.0089188, 0.0075692),
    2000: (0.013762, 0.012347, 0.01039),
}


def least_var(returns: np.ndarray, algorithm: str) -> cv.Result:
    w = cp.Variable(returns.shape[1], nonneg=True)
    return cv.solve(cp.Problem(cp.Minimize(cv.var(-returns @ w, 0.95)), [cp.sum(w) == 1]), algorithm=algorithm)


if __name__ == "__main__":
    least_var(cv.datasets.jump_diffusion(300, 8), "auto")  # loads the compiled code
    row("history", "algorithm", "mean ratio", "worst ratio", "seconds for all")
    for name, table in histories().items():
        yardstick = np.ravel(list(PUBLISHED.values())) if name == "dow30_1991_2001" else None
        returns = (table if yardstick is None else table.loc["1991-09-05":, TICKERS.split()]).to_numpy()
        sizes = [(days, returns.shape[1] * third // 3) for days in PUBLISHED for third in (1, 2, 3)]
        for algorithm in ["auto", "gncp", "dca", "larsen", "smooth", "cvar"]:
            results = [least_var(returns[:days, :assets], algorithm) for days, assets in sizes]
            values = np.array([result.value for result in results])
            yardstick = values if yardstick is None else yardstick
            row(
                name,
                algorithm,
                np.mean(values / yardstick),
                max(values / yardstick),
                sum(r.solve_time for r in results),
            )
