"""Outside finance: the cheapest stock of six products that meets all demands together on 95% of days."""

import cvxpy as cp
import numpy as np
from stand_in import loosened

import cvxvar as cv

rng = np.random.default_rng(0)
demand = rng.gamma(9, 10, (1000, 6)) * rng.lognormal(0, 0.2, (1000, 1))  # busy days lift all products
prices, stock = np.array([4.0, 1.0, 2.5, 6.0, 1.5, 3.0]), cp.Variable((1, 6), nonneg=True)

service, level = cv.prob(stock >= demand), cp.Parameter(value=0.95)
problem = cp.Problem(cp.Minimize(cp.sum(stock @ prices)), [service >= level])
result = cv.solve(problem)
print(f"cost {result.value:.0f}, all demand met on {service.value:.1%} of days ({result.status})")
stand_in = loosened(problem, level, lambda: service.value >= 0.95 - 1e-9, 0.95, 0.7, algorithm="cvar")
print(f"cost {stand_in.value:.0f} with CVaR, loosened until that holds on {service.value:.1%}")
