"""A robust newsvendor: how many loaves to bake, from forty days of demand that may be a poor guide."""

import cvxpy as cp
import numpy as np

import cvxvar as cv

PRICE, COST = 4.0, 2.5

demand = np.random.default_rng(0).lognormal(4, 0.7, (40, 1))
loaves, radius = cp.Variable(nonneg=True), cp.Parameter(nonneg=True)
ball = cv.KantorovichBall(demand, radius, support=(0, None))
# The profit is the lesser of what all the demand would bring, and what all the loaves would.
profit = ball.expected_utility([1], slopes=[PRICE, 0], intercepts=[-COST * loaves, (PRICE - COST) * loaves])
problem = cp.Problem(cp.Maximize(profit))
for radius.value in (0, 5, 10, 20):
    problem.solve(method="cvxvar")
    print(f"demand may be off by {radius.value:2} on average: bake {loaves.value:.0f}, and earn {profit.value:.0f}")
