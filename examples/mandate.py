"""A fund's mandate: the best expected return under limits on positions, sectors, turnover, tracking error and VaR."""

import cvxpy as cp
import numpy as np

import cvxvar as cv

returns = cv.datasets.jump_diffusion(600, 24)
index, sectors = np.full(24, 1 / 24), np.kron(np.eye(4), np.ones(6))
w = cp.Variable(24, nonneg=True)
tracking_error = cp.norm(np.linalg.cholesky(np.cov(returns.T)).T @ (w - index))
floor = 0.8 * cv.var(returns @ index, 0.05).value

rules = [
    cp.sum(w) == 1,
    w <= 0.12,
    sectors @ w <= 0.35,
    cp.norm1(w - index) <= 0.8,
    tracking_error <= 0.04,
    cv.var(returns @ w, 0.05) >= floor,
]
result = cv.solve(cp.Problem(cp.Maximize(cv.mean(returns @ w)), rules))
print(f"{result.status}: a mean of {result.value:.1%}, against the index's {returns.mean():.1%}")
print(
    f"VaR {cv.var(returns @ w, 0.05).value:.1%} for a floor of {floor:.1%}; tracking error {tracking_error.value:.1%}"
)
