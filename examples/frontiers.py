"""The mean-VaR frontier by three methods, the comparison that Wozabal's DCA paper makes."""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import cvxvar as cv

returns = cv.datasets.jump_diffusion(400, 15)
w, floor = cp.Variable(15, nonneg=True), cp.Parameter(name="floor at 5%")
gain, floors = returns @ w, np.linspace(-0.35, -0.05, 16)

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for risk, algorithm, label in [(cv.var, "auto", "VaR"), (cv.cvar, "auto", "CVaR"), (cv.var, "dca", "VaR by DCA")]:
    problem = cp.Problem(cp.Maximize(cv.mean(gain)), [cp.sum(w) == 1, risk(gain, 0.05) >= floor])
    frontier = cv.frontier(problem, floor, floors, algorithm=algorithm)
    frontier.plot(left, label=label)
    if algorithm == "auto":
        cv.plot_distribution(returns @ frontier.solutions(w)[7], 0.05, ax=right, label=f"{label} floor")
left.set(ylabel="mean return", title="More return at each floor, and higher floors")
right.set(ylim=(0, 1.9), xlabel="return", title=f"The portfolios under a floor of {floors[7]:.2f}")
plt.savefig("frontiers.png", dpi=90)
