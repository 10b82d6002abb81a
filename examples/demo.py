"""True VaR beside CVaR on real stocks, under one rule: the best mean with at most 5% of the days under a floor."""

import warnings

import cvxpy as cp
import numpy as np
import pandas as pd
from market import daily_returns
from stand_in import loosened

import cvxvar as cv

FLOOR, ALPHA, YEARS = -0.025, 0.05, 4
WAYS = "CVaR, loosened", "VaR", "VaR, out_of_sample"


def weights(past: pd.DataFrame, way: str) -> np.ndarray:
    w, floor = cp.Variable(past.shape[1], nonneg=True), cp.Parameter(value=FLOOR)
    gain = past.to_numpy() @ w
    risk = (cv.cvar if way == WAYS[0] else cv.var)(gain, ALPHA)
    problem = cp.Problem(cp.Maximize(cv.mean(gain)), [cp.sum(w) == 1, risk >= floor])
    if way == WAYS[0]:
        loosened(problem, floor, lambda: cv.var(gain, ALPHA).value >= FLOOR, FLOOR, 3 * FLOOR)
    else:
        cv.solve(problem, out_of_sample=way == WAYS[2])
    return w.value


def score(periods: list[pd.DataFrame], portfolios: list[np.ndarray]) -> str:
    gains = np.concatenate([period @ w for period, w in zip(periods, portfolios)])
    return f"{252 * gains.mean():13.1%}{np.mean(gains < FLOOR - 1e-9):12.1%}"


warnings.simplefilter("ignore", cv.ForecastWarning)  # the table shows what came of the forecasts
returns = daily_returns()
periods = [returns[str(year) : str(year + YEARS - 1)] for year in range(1991, 2023, YEARS)]
print(f"20 US stocks, 1991 to 2022. The best mean return with at most {ALPHA:.0%} of the days under {FLOOR:.1%}.")
print(f"Each portfolio is fitted on {YEARS} years and held for the next {YEARS}.")
print("The limit on CVaR is loosened until that rule is only just met.\n")
print(f"{'':18}{'in the sample':>25}{'in the years after':>25}")
print(f"{'':18}" + f"{'mean a year':>13}{'days under':>12}" * 2)
for way in WAYS:
    fits = [weights(past, way) for past in periods[:-1]]
    print(f"{way:18}{score(periods[:-1], fits)}{score(periods[1:], fits)}")
print(
    "\nTrue VaR gains in the sample, where it is the exact answer to the rule. Seven later periods are too few to tell"
)
print("these means apart, and all are high because these stocks survived.")
