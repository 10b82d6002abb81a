"""A chance constraint over a ball: blood stocks that cover all three groups in 90% of weeks, from one year's record."""

import cvxpy as cp
import numpy as np

import cvxvar as cv

weeks = np.random.default_rng(0).gamma([16, 9, 4], 5, (20_052, 3))
seen, later = weeks[:52], weeks[52:]

stock = cp.Variable(3, nonneg=True)
for radius in (0, 0.2, 0.5):
    covered = cv.KantorovichBall(seen, radius).prob(-np.eye(3), -stock)  # minus the demand is at least minus the stock
    result = cv.solve(cp.Problem(cp.Minimize(cp.sum(stock)), [covered >= 0.9]))
    share = (later <= stock.value).all(axis=1).mean()
    print(f"radius {radius:.1f}: stock {stock.value.round()} ({result.status}), enough in {share:.1%} of later weeks")
