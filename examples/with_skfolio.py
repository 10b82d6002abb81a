"""A VaR floor in skfolio's MeanRisk, on the S&P 500 data that skfolio ships."""

from skfolio.datasets import load_sp500_dataset
from skfolio.optimization import MeanRisk, ObjectiveFunction
from skfolio.preprocessing import prices_to_returns

import cvxvar as cv

FLOOR = -0.014

returns = prices_to_returns(load_sp500_dataset()).tail(500)
model = MeanRisk(
    objective_function=ObjectiveFunction.MAXIMIZE_RETURN,
    add_constraints=lambda w: cv.var(returns.to_numpy() @ w, 0.05) >= FLOOR,
    solver_params={"method": "cvxvar"},
)
weights = model.fit(returns).weights_
print(f"mean {returns.mean() @ weights:.3%}, VaR {cv.var(returns @ weights, 0.05).value:.3%}")
