"""A two-stage model: build bakeries' capacity now, deliver once demand is known, and keep the 90% cost low."""

import cvxpy as cp
import numpy as np

import cvxvar as cv

rng, count, bakeries, towns = np.random.default_rng(0), 100, 3, 5
demand = rng.uniform(60, 120, towns) * rng.lognormal(0, 0.4, (count, towns))
carriage = rng.uniform(0.2, 1.5, bakeries * towns)  # for a tray, on each route
from_bakery, to_town = np.repeat(np.eye(bakeries), towns, axis=0), np.tile(np.eye(towns), (bakeries, 1))

capacity = cp.Variable((1, bakeries), nonneg=True)
trays = cp.Variable((count, bakeries * towns), nonneg=True)  # each scenario has deliveries of its own
cost = 2 * cp.sum(capacity) + trays @ carriage + 6 * cp.sum(demand - trays @ to_town, axis=1)
rules = [trays @ from_bakery <= capacity, trays @ to_town <= demand]
for name, risk in (("CVaR", -cv.cvar(-cost, 0.1)), ("VaR", cv.var(cost, 0.9))):
    cv.solve(cp.Problem(cp.Minimize(risk), rules), prove=False)
    built = capacity.value.round()
    cv.solve(cp.Problem(cp.Minimize(cv.mean(cost)), [*rules, capacity == built]))  # the best deliveries everywhere
    print(f"least {name:4}: capacity {built[0]}, 90% cost {cv.var(cost, 0.9).value:.0f}")
