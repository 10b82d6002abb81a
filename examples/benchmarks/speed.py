"""The default solve on windows of real returns: its time beside the CVaR LP, and its answer beside a far longer search.

Half the cases ask for the best VaR, and half for the best mean above a floor.
"""

import subprocess
import sys

import numpy as np
from common import best_mean, best_var, cvar_portfolio, histories, row, timed

import cvxvar as cv

SIZES, SEEDS = [(250, 10), (500, 20), (1000, 20), (2000, 20)], 3
SCRIPT = """
import cvxpy as cp, numpy as np
R, w, t = np.random.default_rng(0).standard_t(4, (500, 20)), cp.Variable(20, nonneg=True), cp.Variable()
"""


def new_process(ending: str) -> float:
    return float(
        np.median([timed(subprocess.run, [sys.executable, "-c", SCRIPT + ending], check=True)[1] for _ in range(3)])
    )


if __name__ == "__main__":
    cv.solve(best_var(cv.datasets.jump_diffusion(300, 8))[0])  # loads the compiled code
    row("history", "size", "seconds", "times the CVaR LP's", "mean lag", "worst lag", "VaR over the CVaR portfolio's")
    for name, table in histories().items():
        for days, assets in (size for size in SIZES if size[0] <= len(table)):
            lags, seconds, ratios, gains = [], [], [], []
            for first in np.linspace(0, len(table) - days, 3).astype(int):
                returns = table.to_numpy()[first : first + days, :assets]
                stand_in, yardstick = timed(cvar_portfolio, returns)
                safest = cv.solve(best_var(returns)[0], restarts=2000, seed=SEEDS).value
                gains.append(safest / cv.var(returns @ stand_in, 0.05).value)
                richest = cv.solve(best_mean(returns, 1.2 * safest), restarts=2000, seed=SEEDS).value
                for seed in range(SEEDS):
                    for problem, best in ((best_var(returns)[0], safest), (best_mean(returns, 1.2 * safest), richest)):
                        result, took = timed(cv.solve, problem, seed=seed)
                        lags.append(max(best - result.value, 0) / (abs(best) or 1.0))
                        seconds.append(took)
                        ratios.append(took / yardstick)
            cells = f"{np.median(seconds):.2f}", f"{np.exp(np.log(ratios).mean()):.1f}", f"{np.mean(lags):.2%}"
            row(name, f"{days} x {returns.shape[1]}", *cells, f"{max(lags):.2%}", f"{np.mean(gains):.2f}")
    ours = new_process("import cvxvar as cv; cv.solve(cp.Problem(cp.Maximize(cv.var(R @ w, 0.05)), [cp.sum(w) == 1]))")
    plain = new_process("cp.Problem(cp.Maximize(t - cp.sum(cp.pos(t - R @ w)) / 25), [cp.sum(w) == 1]).solve()")
    row("a new process, over one with plain cvxpy and CVaR", ours / plain)
