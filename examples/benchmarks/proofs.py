"""What `bnb` can prove at which size, beside the textbook big-M MILP in HiGHS, each with the same time limit."""

import warnings

import cvxpy as cp
import numpy as np
from common import best_var, histories, row, timed

import cvxvar as cv

SECONDS = 10.0
SIZES = [(250, 10), (250, 20), (500, 10), (500, 20), (750, 20), (1000, 20)]


def textbook_bound(returns: np.ndarray) -> float:
    """With a valid M for each scenario."""
    count, assets = returns.shape
    may_drop = int(np.ceil(0.05 * count - 1e-9)) - 1
    w, level, dropped = cp.Variable(assets, nonneg=True), cp.Variable(), cp.Variable(count, boolean=True)
    big_m = np.maximum(np.sort(returns.max(1))[may_drop] - returns.min(1), 0)
    rules = [cp.sum(w) == 1, returns @ w >= level - cp.multiply(big_m, dropped), cp.sum(dropped) <= may_drop]
    problem = cp.Problem(cp.Maximize(level), rules)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem.solve(solver=cp.HIGHS, time_limit=SECONDS, mip_rel_gap=1e-4, mip_abs_gap=0.0)
    return -problem.solver_stats.extra_stats.mip_dual_bound


def outcome(value: float, bound: float, seconds: float) -> str:
    gap = (bound - value) / abs(value)
    return f"{seconds:.2g} s" if gap < 2e-4 else f"gap {gap:.0%}"


if __name__ == "__main__":
    cv.solve(best_var(cv.datasets.jump_diffusion(150, 8))[0], algorithm="bnb")  # loads the compiled code
    row("history", "size", "bnb", "the textbook MILP")
    for name, table in histories().items():
        for days, assets in SIZES:
            returns = table.to_numpy()[-days:, :assets]
            result = cv.solve(best_var(returns)[0], algorithm="bnb", time_limit=SECONDS)
            ours = outcome(result.value, result.bound, result.solve_time)
            row(name, "{} x {}".format(*returns.shape), ours, outcome(result.value, *timed(textbook_bound, returns)))
