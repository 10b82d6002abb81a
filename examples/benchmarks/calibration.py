"""Does a worst-case VaR with a calibrated radius keep its promise? It comes from the first third of a history."""

from functools import partial

import cvxpy as cp
import numpy as np
from common import histories, row

import cvxvar as cv


def fit(past: np.ndarray, radius: float) -> tuple[np.ndarray, float]:
    w = cp.Variable(past.shape[1], nonneg=True)
    worst = cv.KantorovichBall(past, radius).var(w, 0.05)
    value = cv.solve(cp.Problem(cp.Maximize(worst), [cp.sum(w) == 1]), restarts=1).value
    return w.value, value


if __name__ == "__main__":
    row("history", "radius", "realised VaR", "breaches", "mean return")
    for name, table in histories().items():
        returns, third = table.to_numpy(), len(table) // 3
        sizes = {"window": min(500, third // 2), "step": min(250, third // 4), "alpha": 0.05}
        radii = np.append(0, np.geomspace(0.005, 1, 9)) * returns[:third].std()
        for radius in (0.0, cv.calibrate_radius(fit, returns[:third], radii=radii, **sizes)):
            test = cv.backtest(partial(fit, radius=radius), returns[third - sizes["window"] :], **sizes)
            realised = f"{cv.var(test.returns, 0.05).value:.3%}"
            row(name, radius, realised, f"{test.breach_rate:.1%}", f"{test.returns.mean():.3%}")
