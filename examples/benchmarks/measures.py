"""Convex measures on the fast path, beside the same problems in plain cvxpy, and beside cvqp if it is installed."""

from importlib.util import find_spec

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from common import isolated, plain_cvar, row, timed

import cvxvar as cv

MEASURES = {
    "cvar": lambda x: cv.cvar(x, 0.05),
    "worst": cv.worst,
    "mad": lambda x: -cv.mad(x),
    "weighted_cvar": lambda x: cv.weighted_cvar(x, [0.1, 0.25, 0.5], [0.1, 0.4, 0.5]),
    "gini": lambda x: -cv.gini(x),
    "tail_gini": lambda x: cv.tail_gini(x, 0.1),
}


def optimum(name: str, returns: np.ndarray, fast: bool) -> float:
    w = cp.Variable(returns.shape[1], nonneg=True)
    problem = cp.Problem(cp.Maximize(MEASURES[name](returns @ w)), [cp.sum(w) == 1])
    return float(problem.solve(method="cvxvar") if fast else problem.solve(solver=cp.CLARABEL))


def measure(name: str, scenarios: int, assets: int, fast: bool) -> tuple[float, float]:
    return timed(optimum, name, cv.datasets.jump_diffusion(scenarios, assets), fast)


def quadratic_under_cvar() -> None:
    returns, w = cv.datasets.jump_diffusion(10_000, 50), cp.Variable(50, nonneg=True)
    covariance, mean, floor = np.cov(returns.T), returns.mean(0), 1.15 * optimum("cvar", returns, True)
    objective = cp.Minimize(cp.quad_form(w, covariance) / 2 - mean @ w)
    fast = cp.Problem(objective, [cp.sum(w) == 1, cv.cvar(returns @ w, 0.05) >= floor])
    plain = cp.Problem(objective, [cp.sum(w) == 1, plain_cvar(returns @ w, 0.05) >= floor])
    row("quadratic under a CVaR floor", "value", "seconds")
    row("cvxvar", *timed(fast.solve, method="cvxvar"))
    row("cvxpy with Clarabel", *timed(plain.solve, solver=cp.CLARABEL))
    if find_spec("cvqp"):
        import cvqp

        limits, lower = sp.csr_matrix(np.vstack([np.ones(50), np.eye(50)])), np.append(1.0, np.zeros(50))
        answer, seconds = timed(cvqp.solve, covariance, -mean, -returns, limits, lower, np.ones(51), 0.95, -floor)
        w.save_value(answer.x)
        missed = max(-answer.x.min(), *(limit.violation() for limit in fast.constraints))
        row(f"cvqp, violating a constraint by {missed:.1g}", objective.value, seconds)


if __name__ == "__main__":
    row("measure", "size", "seconds", "peak MB", "plain seconds", "plain MB", "difference of optima")
    for name, *size, compared in [
        *((name, 10_000, 50, "gini" not in name) for name in MEASURES),
        *((name, 500_000, 50, False) for name in ("cvar", "mad")),
    ]:
        (value, seconds), peak = isolated(measure, name, *size, True)
        if compared:
            (plain_value, plain_seconds), plain_peak = isolated(measure, name, *size, False)
            row(name, size, seconds, peak, plain_seconds, plain_peak, abs(value - plain_value))
        else:
            row(name, size, seconds, peak)
    quadratic_under_cvar()
