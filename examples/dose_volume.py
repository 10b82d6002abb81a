"""Dose-volume limits: 95% of a tumour gets its dose, and the dose to the hottest fifth of an organ is the least."""

import cvxpy as cp
import numpy as np
from stand_in import loosened

import cvxvar as cv

rng = np.random.default_rng(0)
tumour_cells = rng.uniform(-1, 1, (250, 2))
organ_cells = rng.uniform(-0.5, 0.5, (150, 2)) + np.array([1.4, 0.3])


def influence(cells: np.ndarray) -> np.ndarray:
    """The dose to each cell from each of 7 parallel beams in each of 5 directions."""
    angles = np.linspace(0, np.pi, 5, endpoint=False)
    across = cells @ np.array([np.cos(angles), np.sin(angles)])
    return np.exp(-(((across[:, :, None] - np.linspace(-1.3, 1.3, 7)) / 0.35) ** 2)).reshape(len(cells), -1)


intensity = cp.Variable(35, nonneg=True)
tumour, organ = influence(tumour_cells) @ intensity, influence(organ_cells) @ intensity
covered, dose = cv.var(tumour, 0.05), cp.Parameter(value=60)
problem = cp.Problem(cp.Minimize(cv.var(organ, 0.8)), [covered >= dose, tumour >= 50, tumour <= 72])
print(f"80% of the organ gets at most {cv.solve(problem).value:.1f} Gy")
stand_in = loosened(problem, dose, lambda: covered.value >= 60, 60, 50, algorithm="cvar")
print(f"With CVaR, loosened until the tumour is just covered, {stand_in.value:.1f} Gy")
