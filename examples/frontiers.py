"""Mean return at equal VaR: the true frontier beside CVaR's portfolios, in the sample and in the two years after."""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
from market import daily_returns

import cvxvar as cv

periods = {"fitted: 2016 to 2017": slice("2016", "2017"), "held: 2018 to 2019": slice("2018", "2019")}
samples = {title: 100 * daily_returns()[years].to_numpy() for title, years in periods.items()}
w, floor = cp.Variable(20, nonneg=True), cp.Parameter()
gain = next(iter(samples.values())) @ w

_, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for name, risk, floors in (("VaR", cv.var, (-0.5, -1.8, 14)), ("CVaR", cv.cvar, (-0.9, -3.0, 30))):
    problem = cp.Problem(cp.Maximize(cv.mean(gain)), [cp.sum(w) == 1, risk(gain, 0.05) >= floor])
    portfolios = [each for each in cv.frontier(problem, floor, np.linspace(*floors)).solutions(w) if each.sum() > 0]
    for ax, (title, returns) in zip(axes, samples.items()):
        losses = [-cv.var(returns @ each, 0.05).value for each in portfolios]
        ax.plot(
            losses,
            252 * (portfolios @ returns.mean(0)),
            "o-" if ax is axes[0] else "o",
            markersize=4,
            label=f"optimised for {name}",
        )
        ax.set(title=f"20 US stocks, {title}", xlabel="5% VaR: daily loss, in %", ylabel="mean return, in % a year")
axes[0].legend()
plt.savefig("frontiers.png", dpi=100)
