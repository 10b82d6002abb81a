"""The mean-VaR frontier by three methods, the comparison that Wozabal's DCA paper makes."""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
from market import daily_returns

import cvxvar as cv

returns = 100 * daily_returns()["2018":"2019"].to_numpy()
w, floor = cp.Variable(20, nonneg=True), cp.Parameter(name="floor on the worst 5% of days, in %")
gain, floors = returns @ w, np.linspace(-3.2, -0.9, 12)

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for risk, algorithm, label in [(cv.var, "auto", "VaR"), (cv.cvar, "auto", "CVaR"), (cv.var, "dca", "VaR by DCA")]:
    problem = cp.Problem(cp.Maximize(cv.mean(gain)), [cp.sum(w) == 1, risk(gain, 0.05) >= floor])
    frontier = cv.frontier(problem, floor, floors, algorithm=algorithm)
    frontier.plot(left, label=label)
    if algorithm == "auto":
        cv.plot_distribution(returns @ frontier.solutions(w)[5], 0.05, ax=right, label=f"{label} floor")
left.set(ylabel="mean daily return, in %", title="20 US stocks, 2018 to 2019")
right.set(ylim=(0, 0.8), xlabel="daily return, in %", title=f"The portfolios under a floor of {floors[5]:.2f}%")
plt.savefig("frontiers.png", dpi=90)
