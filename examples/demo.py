"""What true VaR gains over CVaR on real stocks: the best mean under a floor, in the sample and in the years after."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
import pandas as pd
from market import daily_returns

import cvxvar as cv

FLOOR, ALPHA, YEARS = -0.025, 0.05, 4
MODELS = {"CVaR": (cv.cvar, False), "VaR": (cv.var, False), "VaR, out_of_sample": (cv.var, True)}


def weights(past: pd.DataFrame, risk: Callable[..., cp.Expression], out_of_sample: bool) -> pd.Series:
    w = cp.Variable(past.shape[1], nonneg=True)
    gain = past.to_numpy() @ w
    problem = cp.Problem(cp.Maximize(cv.mean(gain)), [cp.sum(w) == 1, risk(gain, ALPHA) >= FLOOR])
    if cv.solve(problem, out_of_sample=out_of_sample).status == "infeasible":
        cv.solve(cp.Problem(cp.Maximize(risk(gain, ALPHA)), [cp.sum(w) == 1]))
    return pd.Series(w.value, past.columns)


def score(periods: list[pd.DataFrame], portfolios: list[pd.Series]) -> str:
    gains = np.concatenate([period @ w for period, w in zip(periods, portfolios)])
    return f"{252 * gains.mean():13.1%}{np.mean(gains < FLOOR - 1e-9):12.1%}"


returns = daily_returns()
periods = [returns[str(year) : str(year + YEARS - 1)] for year in range(1991, 2023, YEARS)]
print(f"20 US stocks, 1991 to 2022. The best mean return with at most {ALPHA:.0%} of the days under {FLOOR:.1%}.")
print(f"Each portfolio is fitted on {YEARS} years and held for the next {YEARS}.")
print("Where no portfolio meets the floor, the safest is held.\n")
print(f"{'':18}{'in the sample':>25}{'in the years after':>25}")
print(f"{'floor on':18}" + f"{'mean a year':>13}{'days under':>12}" * 2 + "   largest weights, 2019 to 2022")
for name, model in MODELS.items():
    fits = [weights(past, *model) for past in periods[:-1]]
    largest = ", ".join(f"{stock} {share:.0%}" for stock, share in fits[-1].nlargest(3).items())
    print(f"{name:18}{score(periods[:-1], fits)}{score(periods[1:], fits)}   {largest}")
print("\nA floor on CVaR is stricter than was asked for, and pays for that in return. A floor on VaR is fitted to its")
print("sample, and out_of_sample=True allows for that. These stocks all survived, so every mean here is high.")
