"""A ratio as the objective, beside the problem that a user would solve in its place."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
from common import best_var, factor_market, row, timed

import cvxvar as cv

RETURNS = factor_market(1000, 30, 0)
MEAN, COVARIANCE = RETURNS.mean(0), np.cov(RETURNS.T)


def best(ratio: Callable[[cp.Variable], cp.Expression], seed: int) -> None:
    w = cp.Variable(30, nonneg=True)
    cv.solve(cp.Problem(cp.Maximize(ratio(w)), [cp.sum(w) == 1]), seed=seed)


def sharpe_by_hand(seed: int) -> None:
    y = cp.Variable(30, nonneg=True)
    cp.Problem(cp.Minimize(cp.quad_form(y, COVARIANCE)), [MEAN @ y == 1]).solve(solver=cp.CLARABEL)


if __name__ == "__main__":
    row("ratio", "seconds", "times its peer's")
    for name, ratio, peer in [
        (
            "return over VaR",
            lambda w: MEAN @ w / -cv.var(RETURNS @ w, 0.05),
            lambda seed: cv.solve(best_var(RETURNS)[0], seed=seed),
        ),
        ("Sharpe", lambda w: MEAN @ w / cp.sqrt(cp.quad_form(w, COVARIANCE)), sharpe_by_hand),
    ]:
        ours, theirs = np.median([(timed(best, ratio, seed)[1], timed(peer, seed)[1]) for seed in range(11)], axis=0)
        row(name, ours, ours / theirs)
