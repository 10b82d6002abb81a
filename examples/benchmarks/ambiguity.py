"""Robust solves beside nominal ones, and beside skfolio's DistributionallyRobustCVaR if it is installed."""

from importlib.util import find_spec

import cvxpy as cp
import numpy as np
from common import row, timed

import cvxvar as cv


def seconds(objective: cp.Expression, w: cp.Variable) -> float:
    return cv.solve(cp.Problem(cp.Maximize(objective), [cp.sum(w) == 1])).solve_time


def beside_skfolio() -> None:
    from skfolio.optimization import DistributionallyRobustCVaR

    returns, w = cv.datasets.jump_diffusion(1000, 30), cp.Variable(30, nonneg=True)
    ball = cv.KantorovichBall(returns, 0.002, support=(-1, None))
    ours = seconds(ball.mean(w) + ball.cvar(w, 0.05), w)
    fitted, theirs = timed(DistributionallyRobustCVaR(wasserstein_ball_radius=0.002).fit, returns)
    row("box, 1,000 x 30", "seconds", "skfolio's", "largest difference of weights")
    row("mean plus CVaR", ours, theirs, np.abs(w.value - fitted.weights_).max())


if __name__ == "__main__":
    returns, w = cv.datasets.jump_diffusion(10_000, 50), cp.Variable(50, nonneg=True)
    row("measure", "norm", "seconds", "over the nominal solve's")
    for kind, setting in [("cvar", 0.05), ("shortfall", 0.0), ("var", 0.05)]:
        sign = -1 if kind == "shortfall" else 1
        nominal = seconds(sign * getattr(cv, kind)(returns @ w, setting), w)
        for norm in (1, 2, np.inf):
            robust = seconds(sign * getattr(cv.KantorovichBall(returns, 0.002, norm=norm), kind)(w, setting), w)
            row(kind, norm, robust, robust / nominal)
    if all(map(find_spec, ["skfolio", "sklearn", "plotly"])):  # the examples install it without what it needs
        beside_skfolio()
