"""The twelve Dow Jones cases of Xi's Table 6.1: our 95% VaR of losses over that table's GNCP column."""

import cvxpy as cp
import numpy as np
from common import history, row

import cvxvar as cv

TICKERS = "AA AXP BA C CAT DD DIS EK GE GM HD HON HWP IBM INTC IP JNJ JPM KO MCD MMM MO MRK MSFT PG SBC T UTX WMT XOM"
PUBLISHED = {  # by days, for 10, 20 and 30 assets
    300: (0.01061, 0.0087491, 0.0074684),
    500: (0.010772, 0.0087856, 0.0075459),
    1000: (0.010478, 0.0089188, 0.0075692),
    2000: (0.013762, 0.012347, 0.01039),
}

if __name__ == "__main__":
    returns = history("dow30_1991_2001").loc["1991-09-05":, TICKERS.split()].to_numpy()
    row("algorithm", "mean ratio", "worst ratio", "seconds for all")
    for algorithm in ["auto", "gncp", "dca", "larsen", "smooth", "cvar"]:
        ratios, seconds = [], 0.0
        for days, column in PUBLISHED.items():
            for assets, published in zip((10, 20, 30), column):
                w = cp.Variable(assets, nonneg=True)
                problem = cp.Problem(cp.Minimize(cv.var(-returns[:days, :assets] @ w, 0.95)), [cp.sum(w) == 1])
                result = cv.solve(problem, algorithm=algorithm)
                ratios.append(result.value / published)
                seconds += result.solve_time
        row(algorithm, np.mean(ratios), max(ratios), seconds)
