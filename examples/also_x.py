"""ALSO-X+ of Jiang and Xie, written with `cvxvar.extend`."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import cvxvar as cv
from cvxvar.extend import Subproblem, begin, cvar_start


def also_x(model, run, *, plus=True, steps=12):
    (tail,) = model.tails
    low, z = model.cost @ begin(model, run), cvar_start(model, run)
    high, size, count = model.cost @ z, model.size, len(tail.probs)

    # New columns: each scenario's shortfall, and a ceiling on the objective.
    shortfalls, ceiling = size + np.arange(count), size + count
    matrix, offset, scenarios = tail.rows(z)
    wide = model.relaxation().with_columns(count, lower=0).with_columns(1)
    own = sp.eye(count, count + 1, format="csr")[scenarios]
    wide = wide.with_rows(sp.hstack([matrix, own]), lower=-offset)
    wide = wide.with_rows(np.r_[model.cost, np.zeros(count), -1], upper=0)
    subproblem = Subproblem(wide.with_cost(0), run.context)

    def reaches(target):
        subproblem.set_bounds(ceiling, target, target)
        weights, last = tail.probs, np.inf
        while True:
            run.check()
            subproblem.set_cost(shortfalls, weights)
            solution = subproblem.solve()
            if not solution.found or solution.value > last - 1e-9:
                return False
            point = run.offer(solution.z)
            if point.feasible and model.cost @ point.z <= target + 1e-9:
                return True
            if not plus:
                return False
            weights = tail.probs * ~tail.worst(-solution.z[shortfalls])
            last = solution.value

    for _ in range(steps):
        middle = (low + high) / 2
        low, high = (low, middle) if reaches(middle) else (middle, high)


R, w = cv.datasets.jump_diffusion(300, 8), cp.Variable(8, nonneg=True)
rules = [cp.sum(w) == 1, cv.prob(R @ w >= -0.2) >= 0.95]
problem = cp.Problem(cp.Maximize(cv.mean(R @ w)), rules)
print("CVaR   ", cv.solve(problem, algorithm="cvar").value)
print("ALSO-X ", cv.solve(problem, algorithm=also_x, plus=False).value)
print("ALSO-X+", cv.solve(problem, algorithm=also_x).value)
print("auto   ", cv.solve(problem).value)
