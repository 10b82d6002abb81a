"""Six difference-of-convex problems beside dccp, from the same starts. Needs `pip install dccp`."""

import warnings

import cvxpy as cp
import dccp  # noqa: F401  (registers its method)
import numpy as np
from common import row, timed

import cvxvar as cv

STARTS = 5


def circle_packing(rng: np.random.Generator) -> cp.Problem:
    radii, centres = np.linspace(1, 3, 10), cp.Variable((10, 2), value=5 * rng.standard_normal((10, 2)))
    apart = [cp.norm(centres[i] - centres[j]) >= radii[i] + radii[j] for i in range(10) for j in range(i)]
    return cp.Problem(cp.Minimize(cp.max(cp.max(cp.abs(centres), axis=1) + radii)), apart)


def farthest_point(rng: np.random.Generator) -> cp.Problem:
    x = cp.Variable(50, value=rng.random(50))
    return cp.Problem(cp.Maximize(cp.norm(rng.standard_normal((20, 50)) @ (x - 0.4))), [x >= 0, x <= 1])


def target_volatility(rng: np.random.Generator) -> cp.Problem:
    returns, w = cv.datasets.jump_diffusion(500, 20), cp.Variable(20, value=rng.dirichlet(np.ones(20)))
    factor = np.linalg.cholesky(np.cov(returns.T)).T
    return cp.Problem(cp.Maximize(returns.mean(0) @ w), [w >= 0, cp.sum(w) == 1, cp.norm(factor @ w) == 0.25])


def sparse_recovery(rng: np.random.Generator) -> cp.Problem:
    matrix, signal = rng.standard_normal((40, 100)), np.append(rng.uniform(1, 10, 15), np.zeros(85))
    x = cp.Variable(100, value=rng.uniform(0.5, 1.5, 100))
    return cp.Problem(cp.Minimize(cp.sum(cp.sqrt(x + 0.01))), [matrix @ x == matrix @ signal, x >= 0])


def boolean_least_squares(rng: np.random.Generator) -> cp.Problem:
    matrix, x = rng.standard_normal((30, 30)), cp.Variable(30, value=rng.uniform(-1, 1, 30))
    received = matrix @ rng.choice([-1, 1], 30) + rng.standard_normal(30)
    return cp.Problem(cp.Minimize(cp.norm(matrix @ x - received)), [cp.square(x) == 1])


def path_around_obstacles(rng: np.random.Generator) -> cp.Problem:
    line = np.linspace([0, 0], [10, 10], 31)
    x, length = cp.Variable((31, 2), value=line + 0.1 * rng.standard_normal((31, 2))), cp.Variable(value=15.0)
    obstacles = [((2, 2.4), 1.0), ((5, 4.5), 1.3), ((7.5, 8), 1.1)]
    limits = [cp.norm(x[i] - np.array(centre)) >= radius for centre, radius in obstacles for i in range(1, 30)]
    limits += [cp.norm(x[i + 1] - x[i]) <= length / 30 for i in range(30)]
    return cp.Problem(cp.Minimize(length), [*limits, x[0] == 0, x[30] == 10])


def by_dccp(problem: cp.Problem) -> float:
    """The value, or NaN where a constraint is missed by more than 1e-4."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem.solve(method="dccp", solver=cp.CLARABEL)
    if problem.objective.value is None or max(np.max(limit.violation()) for limit in problem.constraints) > 1e-4:
        return np.nan
    return float(problem.objective.value)


if __name__ == "__main__":
    row("problem", "mean value", "dccp's", "better / equal / worse", "seconds", "speed-up")
    speedups = []
    for build in [
        circle_packing,
        farthest_point,
        target_volatility,
        sparse_recovery,
        boolean_least_squares,
        path_around_obstacles,
    ]:
        ours, theirs = [], []
        for seed in range(STARTS):
            problem = build(np.random.default_rng(seed))
            ours.append(timed(problem.solve, method="cvxvar", algorithm="dca", warm_start=True, restarts=1))
            theirs.append(timed(by_dccp, build(np.random.default_rng(seed))))
        (values, seconds), (rivals, rival_seconds) = np.transpose(ours), np.transpose(theirs)
        lead = (rivals - values) / np.abs(values) * (-1 if isinstance(problem.objective, cp.Maximize) else 1)
        better, worse = np.sum((lead > 1e-3) | np.isnan(rivals)), np.sum(lead < -1e-3)
        speedups.append(rival_seconds.sum() / seconds.sum())
        tally = f"{better} / {STARTS - better - worse} / {worse}"
        row(build.__name__, values.mean(), rivals.mean(), tally, seconds.mean(), speedups[-1])
    row("geometric mean of the speed-ups", np.exp(np.log(speedups).mean()))
