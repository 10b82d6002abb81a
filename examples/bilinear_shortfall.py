"""The search for the worst shortfall in section 4.4 of Wozabal's thesis, as a bilinear problem, beside the exact value.

Part of each scenario's mass is moved down. Both the cost and the gain are that mass times the move.
"""

import cvxpy as cp
import numpy as np

import cvxvar as cv

scenarios = np.array([[1.0, 0.5], [-0.5, 0.2], [0.4, -0.3], [0.8, 1.2]])
w, target, radius, lowest = np.array([0.7, 0.3]), 0.0, 0.6, -1.0

mass, drop = cp.Variable(4, bounds=[0, 0.25]), cp.Variable((4, 2), nonneg=True)
depth = target - scenarios @ w
shortfall = mass @ (depth + drop @ w) + (0.25 - mass) @ np.maximum(depth, 0)
limits = [mass @ cp.sum(drop, axis=1) <= radius, scenarios - drop >= lowest]
found = cv.solve(cp.Problem(cp.Maximize(shortfall), limits)).value

exact = cv.KantorovichBall(scenarios, radius, support=(lowest, None)).shortfall(w, target).value
print(f"bilinear search {found:.5f}, exact {exact:.5f}")
assert abs(found - exact) < 1e-4
