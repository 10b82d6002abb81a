"""A plan over several periods: charge a battery for two days, so that it never runs empty in 95% of the scenarios."""

import cvxpy as cp
import numpy as np
from stand_in import loosened

import cvxvar as cv

rng, hours = np.random.default_rng(0), np.arange(48)
price = 0.20 + 0.12 * np.sin((hours - 12) * np.pi / 12)  # for a kWh
load = (1.5 + np.cos((hours - 19) * np.pi / 12)) * rng.gamma(6, 1 / 6, (400, 48)) * rng.lognormal(0, 0.1, (400, 1))

bought = cp.Variable(48, bounds=[0, 6])  # kWh, fixed in advance
stored = 10 + cp.cumsum(bought)[None, :] - load.cumsum(axis=1)  # one row per scenario, one column per hour
never_empty, level = cv.prob(stored >= 0), cp.Parameter(value=0.95)
problem = cp.Problem(cp.Minimize(price @ bought + 0.004 * cp.sum_squares(bought)), [never_empty >= level])
print(f"cost {cv.solve(problem, prove=False).value:.2f}, never empty in {never_empty.value:.1%} of the scenarios")
stand_in = loosened(problem, level, lambda: never_empty.value >= 0.95 - 1e-9, 0.95, 0.7, algorithm="cvar")
print(f"cost {stand_in.value:.2f} with CVaR, loosened until that holds in {never_empty.value:.1%}")
