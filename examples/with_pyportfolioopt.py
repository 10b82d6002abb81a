"""A VaR floor in PyPortfolioOpt's EfficientFrontier."""

import numpy as np
from market import daily_returns
from pypfopt import EfficientFrontier

import cvxvar as cv

FLOOR = -0.012

returns = daily_returns()["2018":"2019"].to_numpy()
model = EfficientFrontier(
    returns.mean(axis=0), np.cov(returns.T), solver="CLARABEL", solver_options={"method": "cvxvar"}
)
model.add_constraint(lambda w: cv.var(returns @ w, 0.05) >= FLOOR)
model.max_quadratic_utility(risk_aversion=1)
weights = model.weights
print(f"mean {returns.mean(axis=0) @ weights:.2%}, VaR {cv.var(returns @ weights, 0.05).value:.2%}")
