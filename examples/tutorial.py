# %% [markdown]
# # Tutorial
#
# This goes from a table of prices to a portfolio, its frontier, a forecast and a backtest. It needs
# `pip install ".[all]"` in a clone, and `pip install --no-deps skfolio` for the prices.
#
# ## From prices to scenarios
#
# The skfolio package ships daily prices of 20 US stocks, for examples only. Each day's returns are one *scenario*.

# %%
from importlib.metadata import distribution

import cvxpy as cp
import numpy as np
import pandas as pd

import cvxvar as cv

file = distribution("skfolio").locate_file("skfolio/datasets/data/sp500_dataset.csv.gz")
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
w, floor = cp.Variable(20, nonneg=True), cp.Parameter(value=-0.013, name="floor")
problem = cp.Problem(cp.Maximize(252 * cv.mean(R @ w)), [cp.sum(w) == 1, cv.var(R @ w, 0.05) >= floor])
cv.solve(problem)

# %% [markdown]
# "optimal" says that the point was checked against each constraint, and is proven to be the best. The *bound* is a
# value that no portfolio can beat, and the *gap* is its distance from the answer. On a problem too large for a proof
# the status is "feasible", and the gap stays open.

# %%
print(pd.Series(w.value, past.columns).nlargest(6).round(3).to_dict())
ax = cv.plot_distribution(R @ w, 0.05)

# %% [markdown]
# ## Its frontier
#
# A *frontier* solves the problem at each value of a Parameter. Beside it is that of *CVaR*, the mean of the worst 5%
# of the days, which is the usual convex stand-in for VaR. The same floor on CVaR is much stricter.

# %%
floors = np.linspace(-0.024, -0.009, 7)
frontier = cv.frontier(problem, floor, floors)
stand_in = cp.Problem(problem.objective, [cp.sum(w) == 1, cv.cvar(R @ w, 0.05) >= floor])
ax = cv.frontier(stand_in, floor, floors).plot(frontier.plot(label="VaR"), label="CVaR")
frontier

# %% [markdown]
# ## A forecast
#
# An optimiser lines the sample's days up just above the floor, so new days break it more often than 5% of the time.
# `out_of_sample=True` allows for that. It fits on parts of the sample, scores on the rest, and says what to expect.

# %%
cv.solve(problem, out_of_sample=True)

# %% [markdown]
# ## A backtest
#
# A *backtest* repeats this through history. Each fit sees three years, and its portfolio is held for the next one.
# A fit returns the weights and the VaR that it promises. Here it looks for the safest portfolio.


# %%
def fit(window: pd.DataFrame) -> tuple[np.ndarray, float]:
    safest = cp.Problem(cp.Maximize(cv.var(window.to_numpy() @ w, 0.05)), [cp.sum(w) == 1])
    forecast = cv.solve(safest, out_of_sample=True).forecasts[0]
    return w.value, forecast.value


test = cv.backtest(fit, returns["2007":"2019"], window=750, step=250, alpha=0.05)
ax = test.plot()
test

# %% [markdown]
# A *breach* is a day under the promise, and Kupiec's p-value is small if their rate is far from 5%. Breaches come in
# clusters, since no forecast from the past sees a crisis coming.
#
# Next, [Modelling](modelling.md) shows what else you can write, and
# [Out of sample](out-of-sample.md) how well forecasts hold.
