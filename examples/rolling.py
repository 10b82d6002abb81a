"""Rolling windows, as in chapter 6 of Xi's thesis: how often a promised VaR is breached on new data."""

from functools import partial

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import cvxvar as cv


def fit(returns: np.ndarray, radius: float) -> tuple[np.ndarray, float]:
    w = cp.Variable(returns.shape[1], nonneg=True)
    worst = cv.KantorovichBall(returns, radius).var(w, 0.05)
    result = cv.solve(cp.Problem(cp.Maximize(worst), [cp.sum(w) == 1]), restarts=4)
    return w.value, result.value


returns, sizes = cv.datasets.jump_diffusion(1350, 15), {"window": 150, "step": 100, "alpha": 0.05}
radius = cv.calibrate_radius(fit, returns[:650], radii=np.geomspace(1e-3, 0.1, 15), **sizes)

_, axes = plt.subplots(2, figsize=(9, 5.5), sharex=True, sharey=True, layout="constrained")
for ax, size in zip(axes, (0, radius)):
    test = cv.backtest(partial(fit, radius=size), returns[500:], **sizes)  # tested on rows that calibration never saw
    test.plot(ax).set(title=f"radius {size:.2g}")
    print(f"radius {size:.2g}: {test}")
plt.savefig("rolling.png", dpi=90)
