"""Rolling windows, as in chapter 6 of Xi's thesis: how often a promised VaR is breached on new data."""

from functools import partial

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from market import daily_returns

import cvxvar as cv


def fit(returns: pd.DataFrame, radius: float) -> tuple[np.ndarray, float]:
    w = cp.Variable(returns.shape[1], nonneg=True)
    worst = cv.KantorovichBall(returns, radius).var(w, 0.05)
    result = cv.solve(cp.Problem(cp.Maximize(worst), [cp.sum(w) == 1]), restarts=2, prove=False)
    return w.value, result.value


returns, sizes = daily_returns()["2012":"2018"], {"window": 250, "step": 250, "alpha": 0.05}
radius = cv.calibrate_radius(fit, returns[:1000], radii=np.geomspace(1e-4, 3e-3, 6), **sizes)

_, axes = plt.subplots(2, figsize=(9, 5.5), sharex=True, sharey=True, layout="constrained")
for ax, size in zip(axes, (0, radius)):
    test = cv.backtest(partial(fit, radius=size), returns[750:], **sizes)  # tested on days that calibration never saw
    test.plot(ax).set(title=f"radius {size:.2g}")
    print(f"radius {size:.2g}: {test}")
plt.savefig("rolling.png", dpi=90)
