# %% [markdown]
# # Tutorial
#
# This goes from a table of prices to a portfolio, its frontier, a forecast and a backtest. It needs
# `pip install ".[all]"` in a clone, and `pip install --no-deps skfolio` for the prices.
#
# ## From prices to scenarios
#
# The skfolio package ships daily prices of 20 US stocks, for examples only. Each day's returns are one *scenario*.
# They are fractions, so -0.013 is a loss of 1.3%.

# %%
from importlib.metadata import distribution

import cvxpy as cp
import numpy as np
import pandas as pd

import cvxvar as cv

file = "skfolio/datasets/data/sp500_dataset.csv.gz"
file = distribution("skfolio").locate_file(file)
returns = pd.read_csv(file, index_col=0, parse_dates=True).pct_change().dropna()
past = returns["2016":"2018"]
R = past.to_numpy()
print(R.shape)

# %% [markdown]
# ## A portfolio
#
# The 5% *Value-at-Risk* (VaR) is the return that only 5% of the days fall short of. We ask for the best mean return
# among portfolios whose VaR is no worse than -1.3%. Apart from `cv.var`, this is an ordinary cvxpy problem.

# %%
w = cp.Variable(20, nonneg=True, name="w")
floor = cp.Parameter(value=-0.013, name="floor")
goal, budget = cp.Maximize(252 * cv.mean(R @ w)), cp.sum(w) == 1
problem = cp.Problem(goal, [budget, cv.var(R @ w, 0.05) >= floor])
cv.solve(problem)

# %% [markdown]
# "optimal" says that the point was checked against each constraint, and is proven to be the best. The *bound* is a
# value that no portfolio can beat, and the *gap* is its distance from the answer. On a problem too large for a proof
# the status is "feasible", and the gap stays open.
#
# `cv.contributions` splits the VaR among the positions.

# %%
parts = cv.contributions(past, w, 0.05)
table = pd.DataFrame({"weight": w.value, "part of the VaR": parts})
print(table.nlargest(6, "weight").round(4))
ax = cv.plot_distribution(R @ w, 0.05)

# %% [markdown]
# ## Its frontier, and CVaR's
#
# A *frontier* solves the problem at each value of a Parameter. *CVaR*, the mean of the worst 5% of the days, is the
# usual convex stand-in for VaR. Its user loosens its floor until the VaR is just met, so the fair comparison is at
# equal VaR: each of CVaR's portfolios is drawn at the VaR that it has.

# %%
ax = cv.frontier(problem, floor, np.linspace(-0.024, -0.01, 8)).plot(label="VaR")
stand_in = cp.Problem(goal, [budget, cv.cvar(R @ w, 0.05) >= floor])
others = cv.frontier(stand_in, floor, np.linspace(-0.04, -0.018, 16))
their_var = [cv.var(R @ each, 0.05).value for each in others.solutions(w)]
ax.plot(their_var, others.values, ".-", label="CVaR")
ax.set(xlabel="5% VaR", ylabel="mean return a year")
legend = ax.legend()

# %% [markdown]
# ## A forecast
#
# That gain is in the sample. An optimiser lines the sample's days up just above the floor, so new days break it
# more often than 5% of the time. `out_of_sample=True` allows for that. It fits on parts of the sample, scores on
# the rest, and says what to expect.

# %%
cv.solve(problem, out_of_sample=True)

# %% [markdown]
# ## A backtest
#
# A *backtest* repeats this through history, here through the crises of 2008 and 2020. At the end of each month a fit
# sees two years, and returns the safest portfolio and the VaR that it promises. Trades cost 10 basis points, and the
# holdings drift in between. We run it on the plain history, and on one that `cv.filtered` scales to the volatility of
# the day. This takes a minute or two.


# %%
def fit(window: pd.DataFrame) -> tuple[np.ndarray, float]:
    risk = cv.var(window.to_numpy() @ w, 0.05)
    result = cv.solve(cp.Problem(cp.Maximize(risk), [budget]), out_of_sample=True)
    return w.value, result.forecasts[0].value


history = returns["2005":"2021"]
terms = {"window": 500, "step": "ME", "alpha": 0.05, "costs": 0.001, "drift": True}
tests = {
    "plain": cv.backtest(fit, history, **terms),
    "filtered": cv.backtest(lambda past: fit(cv.filtered(past)), history, **terms),
}
print(pd.DataFrame({name: test.summary() for name, test in tests.items()}).round(4))
ax = tests["filtered"].plot()

# %% [markdown]
# A *breach* is a day under the promise. These are their rates in the worst years:

# %%
breaches = pd.DataFrame({name: test.breaches for name, test in tests.items()})
print(breaches.groupby(breaches.index.year).mean().nlargest(4, "plain").round(3))

# %% [markdown]
# Neither promise was kept. Both were broken on about 6% of the days, and Kupiec's small p-values say that this is more
# than bad luck. Christoffersen's say that the breaches came in clusters. Filtering made 2008 less bad, but not good: a
# promise that stands for a month is stale when a crisis begins. It also traded five
# times as much. The returns are those of stocks that survived, so read them only beside each other.
#
# Next, [Modelling](modelling.md) shows what else you can write, and [Out of sample](out-of-sample.md) how well
# forecasts hold.
