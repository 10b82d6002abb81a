"""Least median of squares: a fit that a third of corrupted rows cannot move."""

import cvxpy as cp
import numpy as np

import cvxvar as cv

rng = np.random.default_rng(0)
x, truth = rng.standard_normal((300, 3)), np.array([2.0, -1.0, 0.5])
y = x @ truth + 0.1 * rng.standard_normal(300)
x[:100, 0] += 8  # a sensor with an offset

beta = cp.Variable(3)
result = cv.solve(cp.Problem(cp.Minimize(cv.var(cp.square(y - x @ beta), 0.5))))
print("true coefficients ", truth)
print("least squares     ", np.linalg.lstsq(x, y, rcond=None)[0].round(2))
print("least median      ", beta.value.round(2))
print(f"{np.sum(result.beyond[0].scenarios < 100)} of the 100 corrupted rows are among those that it ignores")
