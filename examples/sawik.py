"""Sawik's weighted sum of mean and CVaR, at five confidence levels and eleven weights: his Figures 5 and 2."""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
from market import daily_returns

import cvxvar as cv

returns = 100 * daily_returns()["2012":"2019"].to_numpy()
returns = returns[:, returns.mean(axis=0) > 0]  # as the paper's model does
w, weight = cp.Variable(returns.shape[1], nonneg=True), cp.Parameter(nonneg=True)

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for confidence in (0.99, 0.95, 0.9, 0.75, 0.5):
    mean, cvar, var = cv.mean(returns @ w), cv.cvar(returns @ w, 1 - confidence), cv.var(returns @ w, 1 - confidence)
    problem = cp.Problem(cp.Maximize(weight * cvar + (1 - weight) * mean), [cp.sum(w) == 1])
    points = []
    portfolios = cv.frontier(problem, weight, np.linspace(0, 1, 11) ** 3).solutions(w)  # CVaR soon dominates
    for portfolio in portfolios:
        w.value = portfolio
        points.append((-cvar.value, mean.value, -var.value))
    cvars, means, vars_ = np.transpose(points)
    left.plot(cvars, means, marker="o", markersize=4, label=f"{confidence:.0%}")
    right.plot(vars_, cvars, marker="o", markersize=4)
right.axline((0, 0), slope=1, color="0.5", linewidth=1)
left.set(xlabel="CVaR of losses, in %", ylabel="mean daily return, in %")
right.set(xlabel="VaR of losses, in %", ylabel="CVaR of losses, in %")
left.legend(title="confidence")
plt.savefig("sawik.png", dpi=90)
