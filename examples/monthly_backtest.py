"""A monthly backtest with costs, drift and a VaR floor, and what makes up the last portfolio's VaR."""

import cvxpy as cp
import numpy as np
import pandas as pd
from market import daily_returns

import cvxvar as cv

FLOOR, COST, WINDOW = -0.025, 0.001, 500


def fit(past: pd.DataFrame, start: np.ndarray | None) -> tuple[np.ndarray, float]:
    """The best month's return after costs. What is not invested is cash, so the floor can always be kept."""
    w = cp.Variable(past.shape[1], nonneg=True)
    traded = cp.norm1(w - (0 if start is None else start))
    risk = cv.var(cv.filtered(past).to_numpy() @ w, 0.05)
    goal = cp.Maximize(21 * past.mean().to_numpy() @ w - COST * traded)
    result = cv.solve(cp.Problem(goal, [cp.sum(w) <= 1, w <= 0.2, risk >= FLOOR]), out_of_sample=True)
    return w.value, result.forecasts[0].value


returns = daily_returns()["2017":]
test = cv.backtest(fit, returns, window=WINDOW, step="ME", alpha=0.05, costs=COST, drift=True, warm_start=True)
print(test.summary().round(4).to_string())

past = returns[returns.index < test.weights.index[-1]].tail(WINDOW)
parts = cv.contributions(cv.filtered(past), test.weights.iloc[-1], 0.05)
print(f"\nThe last portfolio's VaR of {parts.sum():.2%} comes from:")
print(parts[parts.abs() > 1e-6].sort_values().map("{:.2%}".format).to_string())
