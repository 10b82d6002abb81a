"""A frontier beside separate solves, and a backtest on two processes beside one."""

from concurrent.futures import ProcessPoolExecutor

import cvxpy as cp
import numpy as np
from common import best_var, row, timed

import cvxvar as cv


def fit(returns: np.ndarray) -> tuple[np.ndarray, float]:
    problem, w = best_var(returns)
    result = cv.solve(problem, threads=1)
    return w.value, result.value


if __name__ == "__main__":
    returns, w, floor = cv.datasets.jump_diffusion(1000, 30), cp.Variable(30, nonneg=True), cp.Parameter()
    problem = cp.Problem(cp.Maximize(returns.mean(0) @ w), [cp.sum(w) == 1, cv.var(returns @ w, 0.05) >= floor])
    floors = fit(returns)[1] - np.linspace(0.005, 0.2, 20)
    frontier, together = timed(cv.frontier, problem, floor, floors)
    values, apart = timed(lambda: np.array([cv.solve(problem).value for floor.value in floors]))
    lead = (frontier.values - values) / np.abs(values)
    row("frontier seconds", "separate", "points better", "points worse", "least lead")
    row(together, apart, np.sum(lead > 1e-6), np.sum(lead < -1e-6), lead.min())

    returns, sizes = cv.datasets.jump_diffusion(2500, 20), {"window": 500, "step": 50, "alpha": 0.05}
    _, one = timed(cv.backtest, fit, returns, **sizes)
    with ProcessPoolExecutor(2) as pool:
        _, two = timed(cv.backtest, fit, returns, executor=pool, **sizes)
    row("backtest seconds", "on two processes", "speed-up")
    row(one, two, one / two)
