"""The default solve on cores other than a simplex, at 1,000 x 30, beside the same model with CVaR in plain cvxpy."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
from common import plain_cvar, row, timed

import cvxvar as cv

RETURNS = cv.datasets.jump_diffusion(1000, 30)
SHAPES = [
    "simplex",
    "long-short",
    "sector limits",
    "turnover costs",
    "quadratic objective",
    "CVaR limit",
    "cardinality",
]


def model(shape: str, risk: Callable[[cp.Expression, float], cp.Expression], w: cp.Variable) -> cp.Problem:
    x, limits = RETURNS @ w, [cp.sum(w) == 1, cp.norm1(w) <= 1.6 if shape == "long-short" else w >= 0]
    if shape == "sector limits":
        limits += [np.kron(np.eye(5), np.ones(6)) @ w <= 0.22, w <= 0.1]
    elif shape == "turnover costs":
        x = x - 0.01 * cp.norm1(w - 1 / 30)
    elif shape == "quadratic objective":
        utility = RETURNS.mean(0) @ w - cp.quad_form(w, np.cov(RETURNS.T))
        return cp.Problem(cp.Maximize(utility), [*limits, risk(x, 0.05) >= -0.06])
    elif shape == "CVaR limit":
        limits.append((cv.cvar if risk is cv.var else risk)(x, 0.01) >= -0.26)
    elif shape == "cardinality":
        held = cp.Variable(30, boolean=True)
        limits += [w <= held, cp.sum(held) <= 6]
    return cp.Problem(cp.Maximize(risk(x, 0.05)), limits)


if __name__ == "__main__":
    cv.solve(model("cardinality", cv.var, cp.Variable(30)), restarts=1)  # loads the compiled code
    row("shape", "value", "with CVaR's weights", "seconds", "over the CVaR model's")
    for shape in SHAPES:
        w = cp.Variable(30)
        solver = cp.HIGHS if shape == "cardinality" else cp.CLARABEL
        _, yardstick = timed(model(shape, plain_cvar, w).solve, solver=solver)
        problem = model(shape, cv.var, w)
        # Under a floor, CVaR's weights would meet a stricter rule. beside_cvar.py makes that comparison fairly.
        restricted = "" if shape == "quadratic objective" else float(problem.objective.value)
        result = cv.solve(problem)
        row(shape, result.value, restricted, result.solve_time, result.solve_time / yardstick)
