"""A VaR floor in skfolio's MeanRisk, fitted and tested by walking forward through the S&P 500 data that it ships."""

import cvxpy as cp
from skfolio.datasets import load_sp500_dataset
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.optimization import MeanRisk, ObjectiveFunction
from skfolio.preprocessing import prices_to_returns

import cvxvar as cv

FLOOR = -0.014


def var_floor(w: cp.Variable, estimator: MeanRisk) -> cp.Constraint:
    """The scenarios are those of the fit at hand, so no fold sees later days."""
    prior = estimator.prior_estimator_.return_distribution_
    return cv.var(prior.returns @ w, 0.05, prior.sample_weight) >= FLOOR


model = MeanRisk(
    objective_function=ObjectiveFunction.MAXIMIZE_RETURN,
    add_constraints=var_floor,
    solver_params={"method": "cvxvar"},
    save_problem=True,
)
history = prices_to_returns(load_sp500_dataset())["2013":"2019"]
later = cross_val_predict(model, history, cv=WalkForward(train_size=300, test_size=250))
print(f"On days that no fit saw, the floor is broken on {(later.returns < FLOOR).mean():.1%}.")

returns = history.tail(300)
weights = model.fit(returns).weights_
print(model.problem_.solver_stats.extra_stats)  # the Result
