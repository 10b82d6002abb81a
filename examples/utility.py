"""The best worst expected utility over a Kantorovich ball, and the distribution behind it."""

import cvxpy as cp
import numpy as np
import pandas as pd
from market import prices

import cvxvar as cv

monthly = prices().groupby(lambda day: (day.year, day.month)).last().pct_change()[-120:]
points = np.linspace(-0.3, 0.3, 13)  # tangents of the exponential utility (1 - exp(-4 x)) / 4
slopes = np.exp(-4 * points)
intercepts = (1 - slopes) / 4 - slopes * points

w = cp.Variable(20, nonneg=True)
for radius in (0, 0.002, 0.02):
    ball = cv.KantorovichBall(monthly, radius, support=(-1, None))
    worst = ball.expected_utility(w, slopes, intercepts)
    cv.solve(cp.Problem(cp.Maximize(worst), [cp.sum(w) == 1]))
    held = pd.Series(w.value, monthly.columns)
    lowest = (ball.worst_distribution(worst).atoms @ w.value).min()
    print(
        f"radius {radius:<6} utility {worst.value:.4f}, {(held > 0.01).sum()} stocks, most in {held.idxmax()} "
        f"({held.max():.0%}); the worst distribution's lowest month {lowest:.0%}"
    )
