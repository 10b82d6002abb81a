"""A policy with a VaR floor in cvxportfolio's simulator. Its own optimiser takes only convex terms, so we solve."""

from tempfile import TemporaryDirectory
from typing import Any

import cvxportfolio as cvx
import cvxpy as cp
import pandas as pd
from market import daily_returns

import cvxvar as cv

FLOOR = -0.015


class VarFloor(cvx.policies.Policy):
    """The best mean return of the last year above the floor. The last column and the last weight are cash."""

    def values_in_time(self, past_returns: pd.DataFrame, current_weights: pd.Series, **_: Any) -> pd.Series:
        w = cp.Variable(len(current_weights), nonneg=True)
        gain = past_returns.tail(250).to_numpy() @ w
        cost = 0.0001 * cp.norm1(w[:-1] - current_weights.to_numpy()[:-1])
        problem = cp.Problem(cp.Maximize(cv.mean(gain) - cost), [cp.sum(w) == 1, cv.var(gain, 0.05) >= FLOOR])
        cv.solve(problem, prove=False)
        return pd.Series(w.value, current_weights.index)


returns = daily_returns()["2017":"2019"].assign(cash=0.0)
with TemporaryDirectory() as folder:
    market = cvx.UserProvidedMarketData(returns, cash_key="cash", base_location=folder)
    costs = [cvx.TransactionCost(a=0.0005, b=None)]
    result = cvx.MarketSimulator(market_data=market, costs=costs, base_location=folder).backtest(
        VarFloor(), "2019-12-01"
    )
print(f"{len(result.returns)} days, {result.profit / result.initial_value:.2%} in all")
