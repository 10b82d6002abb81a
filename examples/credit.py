"""The credit study of Wozabal's DCA paper: the best VaR at each least mean, on scenarios of unequal probability.

Defaults follow a one-factor model. Bad years are drawn far more often than they occur, and so weigh less.
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import norm

import cvxvar as cv

SCENARIOS, CLUSTERS, LOANS, SHIFT = 1500, 12, 12, -1.5

rng = np.random.default_rng(0)
default_rates, correlations = np.geomspace(0.002, 0.04, CLUSTERS), rng.uniform(0.05, 0.3, CLUSTERS)
economy = rng.normal(SHIFT, 1.2, (SCENARIOS, 1))
probs = norm.pdf(economy[:, 0]) / norm.pdf(economy[:, 0], SHIFT, 1.2)
probs /= probs.sum()
rates = norm.cdf((norm.ppf(default_rates) - correlations**0.5 * economy) / (1 - correlations) ** 0.5)
spreads = 0.003 + 1.1 * default_rates
returns = 100 * (spreads - 0.6 * rng.binomial(LOANS, rates) / LOANS)
expected = 100 * (spreads - 0.6 * default_rates)

w, least = cp.Variable(CLUSTERS, nonneg=True), cp.Parameter(name="least mean return, in %")
problem = cp.Problem(cp.Maximize(cv.var(returns @ w, 0.01, probs)), [cp.sum(w) == 1, expected @ w >= least])

_, ax = plt.subplots(figsize=(6.5, 4), layout="constrained")
for algorithm in ("auto", "dca", "larsen", "cvar"):
    frontier = cv.frontier(problem, least, np.linspace(0.45, 1.65, 5), algorithm=algorithm)
    frontier.plot(ax, label=algorithm)
    print(f"{algorithm:8}{frontier.values.round(2)} in {sum(each.solve_time for each in frontier.results):.1f} s")
ax.set(ylabel="1% VaR, in %")
plt.savefig("credit.png", dpi=90)
