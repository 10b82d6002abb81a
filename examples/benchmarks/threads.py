"""The default solve on one thread and on two."""

import numpy as np
from common import best_var, row, timed

import cvxvar as cv


def seconds(returns: np.ndarray, **options: int) -> float:
    return timed(cv.solve, best_var(returns)[0], **options)[1]


if __name__ == "__main__":
    seconds(cv.datasets.jump_diffusion(300, 8))  # loads the compiled code
    row("size", "seconds on one thread", "on two", "speed-up")
    for size, seeds in {(1000, 30): 9, (2000, 50): 3, (10_000, 100): 1}.items():
        returns = cv.datasets.jump_diffusion(*size)
        one, two = np.mean([[seconds(returns, seed=seed, threads=n) for n in (1, 2)] for seed in range(seeds)], axis=0)
        row(size, one, two, one / two)
