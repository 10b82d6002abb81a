"""The study of chapter 4 of Wozabal's thesis: the best worst mean under a limit on the worst shortfall.

Partial robustification moves mass only between the given scenarios, and full robustification anywhere.
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import cvxvar as cv

returns = cv.datasets.jump_diffusion(100, 6)
w, radius = cp.Variable(6, nonneg=True), cp.Parameter(nonneg=True)
radii = np.linspace(0, 0.6, 25)

_, axes = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True, layout="constrained")
for ax, (title, support) in zip(axes, {"partial": "atoms", "full: the drift to equal weights": None}.items()):
    ball = cv.KantorovichBall(returns, radius, support=support)
    problem = cp.Problem(cp.Maximize(ball.mean(w)), [cp.sum(w) == 1, ball.shortfall(w, 0) <= 0.13])
    ax.stackplot(radii, cv.frontier(problem, radius, radii).solutions(w).T)
    ax.set(title=title, xlabel="radius", xlim=(0, radii[-1]), ylim=(0, 1))
axes[0].set(ylabel="weights")
plt.savefig("robust_weights.png", dpi=90)
