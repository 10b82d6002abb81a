"""The study of chapter 4 of Wozabal's thesis: the best worst mean under a limit on the worst shortfall.

Partial robustification moves mass only between the given scenarios, and full robustification anywhere. The panels
follow the thesis's Figures 4.3, 4.2 and 4.4.
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
from market import prices

import cvxvar as cv

LIMIT, RADII = 1.4, np.linspace(0, 3, 11)  # in %

weekly = 100 * prices().iloc[:, :10].resample("W").last().pct_change()["2016":"2017"]
w, radius = cp.Variable(10, nonneg=True), cp.Parameter(nonneg=True)


def study(returns: np.ndarray, support: str | None) -> cv.Frontier:
    ball = cv.KantorovichBall(returns, radius, support=support)
    problem = cp.Problem(cp.Maximize(ball.mean(w)), [cp.sum(w) == 1, ball.shortfall(w, 0) <= LIMIT])
    return cv.frontier(problem, radius, RADII)


studies = {
    (weeks, kind): study(weekly[:weeks], support)
    for weeks in (104, 26)
    for kind, support in [("partial", "atoms"), ("full", None)]
}
figure, axes = plt.subplot_mosaic("aaabbb;ccddee", figsize=(10, 6.4), layout="constrained")
for kind, panel in (("partial", "a"), ("full", "b")):
    weights = studies[104, kind].solutions(w)
    axes[panel].stackplot(RADII, weights.T, labels=weekly.columns)
    axes[panel].set(title=f"weights under {kind} robustification", xlim=(0, RADII[-1]), ylim=(0, 1))
    balls = [cv.KantorovichBall(weekly, size) for size in RADII]
    axes["c"].plot(RADII, [ball.mean(x).value for ball, x in zip(balls, weights)], label=kind)
    axes["d"].plot(RADII, [ball.shortfall(x, 0).value for ball, x in zip(balls, weights)], label=kind)
for weeks in (104, 26):
    axes["e"].plot(RADII, studies[weeks, "partial"].values - studies[weeks, "full"].values, label=f"{weeks} weeks")
axes["d"].axhline(LIMIT, color="0.5", linestyle=":", label="limit")
axes["b"].legend(loc="center left", bbox_to_anchor=(1, 0.5), reverse=True)
titles = "worst mean over the full ball", "worst shortfall over it", "partial less full optimum"
for panel, title in zip("cde", titles):
    axes[panel].set(title=title, ylabel="% a week")
    axes[panel].legend()
figure.supxlabel("radius, in %")
plt.savefig("robust_weights.png", dpi=90)
