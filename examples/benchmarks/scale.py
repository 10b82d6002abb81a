"""Maximum VaR on many scenarios, beside the minimum-CVaR LP; and how well a time limit is kept there."""

from typing import Any

import numpy as np
from common import best_var, cvar_portfolio, isolated, row, timed

import cvxvar as cv


def max_var(returns: np.ndarray, **options: Any) -> np.ndarray:
    problem, w = best_var(returns)
    cv.solve(problem, **options)
    return w.value


def measure(scenarios: int, assets: int, algorithm: str) -> tuple[float, float]:
    returns = cv.datasets.jump_diffusion(scenarios, assets)
    if algorithm == "auto":
        max_var(returns[:300, :8])  # loads the compiled code
    w, seconds = timed(cvar_portfolio, returns) if algorithm == "LP" else timed(max_var, returns, algorithm=algorithm)
    return float(cv.var(returns @ w, 0.05).value), seconds


if __name__ == "__main__":
    row("size", "method", "VaR", "seconds", "peak MB")
    for size, algorithms in {
        (10_000, 100): ["auto", "LP"],
        (100_000, 100): ["auto", "gncp", "dca"],
        (1_000_000, 20): ["auto"],
        (5_000, 1_000): ["auto"],
    }.items():
        for algorithm in algorithms:
            (var, seconds), peak = isolated(measure, *size, algorithm)
            row(size, algorithm, var, seconds, peak)

    row("algorithm", "seconds under time_limit=2 at 100,000 x 100")
    large = cv.datasets.jump_diffusion(100_000, 100)
    for algorithm in ["auto", "bnb", "dca", "gncp", "larsen", "smooth", "cvar"]:
        row(algorithm, timed(max_var, large, algorithm=algorithm, time_limit=2)[1])
    row("conical, on 10 of the assets", timed(max_var, large[:, :10], algorithm="conical", time_limit=2)[1])
