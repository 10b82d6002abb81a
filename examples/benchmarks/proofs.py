"""What can be proven at which size, the conical method, and two chance-constrained models from the literature."""

import cvxpy as cp
import numpy as np
from common import data_file, history, row

import cvxvar as cv


def max_var(returns: np.ndarray) -> cp.Problem:
    w = cp.Variable(returns.shape[1], nonneg=True)
    return cp.Problem(cp.Maximize(cv.var(returns @ w, 0.05)), [cp.sum(w) == 1])


def wang() -> cp.Problem:
    returns, w = history("wang_var_100x300_1").to_numpy(), cp.Variable(100, nonneg=True)
    objective = cp.Minimize(2 * cp.quad_form(w, cp.psd_wrap(np.cov(returns.T))) - returns.mean(0) @ w)
    return cp.Problem(objective, [cp.sum(w) == 1, w <= 0.5, cv.prob(returns @ w >= 0.0002) >= 0.95])


def transport() -> cp.Problem:
    data, shipped = np.load(data_file("transport_40x100x2000.npz")), cp.Variable((40, 100), nonneg=True)
    served = cv.prob(cp.sum(shipped, axis=0, keepdims=True) >= data["demand"])
    cost = cp.sum(cp.multiply(data["cost"], shipped))
    return cp.Problem(cp.Minimize(cost), [cp.sum(shipped, axis=1) <= data["capacity"], served >= 0.95])


def report(name: str, problem: cp.Problem, **options: object) -> None:
    result = cv.solve(problem, **options)
    row(name, options["algorithm"], result.status, f"{result.value:.8g}", f"{result.gap:.2%}", result.solve_time)


if __name__ == "__main__":
    row("case", "algorithm", "status", "value", "gap", "seconds")
    for algorithm in ("cvar", "auto"):
        report("Wang", wang(), algorithm=algorithm)
        report("transport", transport(), algorithm=algorithm)
    report("transport", transport(), algorithm="bnb", time_limit=60)
    for name in ("indtrack1_HangSeng", "bruni_DowJones"):
        report(name, max_var(history(name).to_numpy()[:104, :5]), algorithm="conical", gap=0.01, time_limit=300)
    stocks = history("dow30_1991_2001").to_numpy()
    for days, assets in [(100, 5), (100, 30), (250, 10), (250, 30), (500, 5), (500, 20), (1000, 30)]:
        report(f"{days} x {assets}", max_var(stocks[:days, :assets]), algorithm="bnb", time_limit=30)
