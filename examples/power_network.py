"""A power network: the cheapest dispatch under which each line is overloaded in at most 5% of the wind scenarios."""

import cvxpy as cp
import numpy as np

import cvxvar as cv

rng, buses = np.random.default_rng(3), 16
ends = [(bus, (bus + step) % buses) for step in (1, 5) for bus in range(buses)]  # a ring, with chords
incidence = np.array([np.eye(buses)[a] - np.eye(buses)[b] for a, b in ends])
shift = incidence @ np.linalg.pinv(incidence.T @ incidence)  # the flow on each line for a MW fed in at each bus
plants, farms, load = np.arange(0, buses, 2), [3, 9, 13], rng.uniform(40, 100, buses)
gusts = 25 * rng.standard_t(5, (500, len(farms)))  # MW above the forecast

power = cp.Variable(len(plants), bounds=[0, 400])
share = cp.Variable(len(plants), nonneg=True)  # of a gust, by which each plant backs off
planned, backing = shift[:, plants] @ power - shift @ load, shift[:, plants] @ share
flows = [planned[k] + gusts @ shift[k, farms] - gusts.sum(axis=1) * backing[k] for k in range(len(ends))]
limits = [cv.var(cp.abs(flow), 0.95) <= 80 for flow in flows]
cost = np.linspace(20, 55, len(plants)) @ power + 0.02 * cp.sum_squares(power)
problem = cp.Problem(cp.Minimize(cost), [cp.sum(power) == load.sum(), cp.sum(share) == 1, *limits])
result = cv.solve(problem, prove=False)
binding = sum(limit.dual_value > 1e-3 for limit in limits)
print(f"cost {result.value:,.0f} an hour; {binding} of {len(limits)} lines bind")
