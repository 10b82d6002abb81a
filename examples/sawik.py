"""Sawik's weighted sum of mean and CVaR, at five confidence levels and eleven weights."""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import cvxvar as cv

returns = cv.datasets.jump_diffusion(2000, 40) - 0.1  # in excess of a hurdle, so that some means are negative
returns = returns[:, returns.mean(axis=0) > 0]
w, weight = cp.Variable(returns.shape[1], nonneg=True), cp.Parameter(nonneg=True)

_, ax = plt.subplots(layout="constrained")
for confidence in (0.99, 0.95, 0.9, 0.75, 0.5):
    mean, cvar = cv.mean(returns @ w), cv.cvar(returns @ w, 1 - confidence)
    problem = cp.Problem(cp.Maximize(weight * cvar + (1 - weight) * mean), [cp.sum(w) == 1])
    points, solutions = [], cv.frontier(problem, weight, np.linspace(0, 1, 11)).solutions(w)
    for w.value in solutions:
        points.append((-cvar.value, mean.value))
    ax.plot(*np.transpose(points), marker="o", markersize=4, label=f"{confidence:.0%}")
ax.set(xlabel="CVaR of losses", ylabel="mean excess return")
ax.legend(title="confidence")
plt.savefig("sawik.png", dpi=90)
