"""Outside finance: the cheapest stock of six products that meets all demands together on 95% of days."""

import cvxpy as cp
import numpy as np

import cvxvar as cv

rng = np.random.default_rng(0)
demand = rng.gamma(9, 10, (1000, 6)) * rng.lognormal(0, 0.2, (1000, 1))  # busy days lift all products
prices, stock = np.array([4.0, 1.0, 2.5, 6.0, 1.5, 3.0]), cp.Variable((1, 6), nonneg=True)

service = cv.prob(stock >= demand)
problem = cp.Problem(cp.Minimize(cp.sum(stock @ prices)), [service >= 0.95])
for algorithm in ("cvar", "auto"):
    result = cv.solve(problem, algorithm=algorithm)
    print(f"{algorithm:5} cost {result.value:.0f}, all demand met on {service.value:.1%} of days ({result.status})")
