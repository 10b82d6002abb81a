"""With the weights of Ogryczak and Sliwinski's formula (22), a few CVaRs approximate the tail Gini measure."""

import cvxpy as cp
import numpy as np
from market import daily_returns

import cvxvar as cv

returns, w = daily_returns()["2015":"2019"].to_numpy(), cp.Variable(20, nonneg=True)
gini = cv.tail_gini(returns @ w, 0.5)
print(f"the best tail Gini measure is {cv.solve(cp.Problem(cp.Maximize(gini), [cp.sum(w) == 1])).value:.5%}")
for count in (1, 3, 10):
    measure = cv.weighted_cvar(returns @ w, np.linspace(0, 0.5, count + 1)[1:])
    cv.solve(cp.Problem(cp.Maximize(measure), [cp.sum(w) == 1]))
    print(f"{count:2} levels: weighted CVaR {measure.value:.5%}, and at those weights tail Gini {gini.value:.5%}")
