"""A joint chance constraint: release water so that, with 90% odds, a reservoir stays in its band in all 12 months."""

import cvxpy as cp
import numpy as np

import cvxvar as cv

months = np.arange(12)
inflow = np.random.default_rng(0).gamma(25, (10 + 4 * np.cos(months * np.pi / 6)) / 25, (500, 12))
price = 30 + 10 * np.sin(months * np.pi / 6)

release = cp.Variable((1, 12), bounds=[0, 18])
change = inflow.cumsum(axis=1) - cp.cumsum(release, axis=1)  # of the level, one row a scenario
in_band = cv.prob(cp.abs(change) <= 16)
result = cv.solve(cp.Problem(cp.Maximize(cp.sum(release @ price)), [in_band >= 0.9]))
print(f"{result.status}: revenue {result.value:.0f}, in the band all year in {in_band.value:.0%} of the scenarios")
print("releases", release.value.round(1).ravel())
