"""A fund's mandate: the best expected return under limits on positions, sectors, turnover, tracking error and VaR."""

import cvxpy as cp
import numpy as np
from market import daily_returns

import cvxvar as cv

SECTORS = ["AAPL AMD MSFT", "BAC JPM", "CVX RRC XOM", "JNJ LLY MRK PFE UNH", "BBY HD KO PEP PG WMT"]

table = daily_returns()["2017":"2019"]
returns, index, w = table.to_numpy(), np.full(20, 1 / 20), cp.Variable(20, nonneg=True)
sectors = np.array([table.columns.isin(sector.split()) for sector in SECTORS], dtype=float)
tracking_error = cp.sqrt(252 * cp.quad_form(w - index, np.cov(returns.T)))
floor = 0.8 * cv.var(returns @ index, 0.05).value

rules = [
    cp.sum(w) == 1,
    w <= 0.12,
    sectors @ w <= 0.35,
    cp.norm1(w - index) <= 0.8,
    tracking_error <= 0.05,
    cv.var(returns @ w, 0.05) >= floor,
]
result = cv.solve(cp.Problem(cp.Maximize(252 * cv.mean(returns @ w)), rules))
print(f"{result.status}: a mean of {result.value:.1%} a year, against {252 * returns.mean():.1%} for equal weights")
print(f"VaR {cv.var(returns @ w, 0.05).value:.2%}, floor {floor:.2%}, tracking error {tracking_error.value:.1%}")
