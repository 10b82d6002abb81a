"""What true VaR gains over CVaR on real stocks: the best mean under a floor, in the sample and on the days after it."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
import pandas as pd
from market import daily_returns

import cvxvar as cv

FLOOR, ALPHA = -0.02, 0.05
MODELS = {"CVaR": (cv.cvar, False), "VaR": (cv.var, False), "VaR, out_of_sample": (cv.var, True)}


def weights(past: pd.DataFrame, risk: Callable[..., cp.Expression], out_of_sample: bool) -> pd.Series:
    w = cp.Variable(past.shape[1], nonneg=True)
    gain = past.to_numpy() @ w
    problem = cp.Problem(cp.Maximize(cv.mean(gain)), [cp.sum(w) == 1, risk(gain, ALPHA) >= FLOOR])
    cv.solve(problem, out_of_sample=out_of_sample)
    return pd.Series(w.value, past.columns)


returns = daily_returns()
past, later = returns["2012":"2015"], returns["2016":"2019"]
print(f"20 US stocks. The best mean return with at most {ALPHA:.0%} of the days under {FLOOR:.0%}.\n")
print(f"{'':20}{'fitted on 2012-2015':>26}{'held in 2016-2019':>26}")
print(f"{'floor on':20}" + f"{'mean a year':>14}{'days under':>12}" * 2 + "   largest weights")
for name, (risk, out_of_sample) in MODELS.items():
    w = weights(past, risk, out_of_sample)
    scores = "".join(f"{252 * (x @ w).mean():14.1%}{np.mean(x @ w < FLOOR - 1e-9):12.1%}" for x in (past, later))
    print(f"{name:20}{scores}   " + ", ".join(f"{stock} {share:.0%}" for stock, share in w.nlargest(4).items()))
print("\nA floor on CVaR is stricter than was asked for, and pays for that in return. One split is not proof:")
print("docs/out-of-sample.md has rolling windows.")
