"""Difference-of-convex problems beside dccp, with the defaults of both. Needs `pip install dccp`, and Unix.

Each model has three seeds, which set its data and both solvers' starts. All are minimised.
"""

import multiprocessing
import resource
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection

import cvxpy as cp
import dccp  # noqa: F401  (registers its method)
import numpy as np
from common import row, timed
from dc_models import MODELS

SEEDS, SECONDS, BYTES = 3, 15.0, 6 * 2**30
SLACK = 1e-3  # by which dccp may miss a constraint, as its own default allows


def solve(build: Callable[..., cp.Problem], seed: int, method: str) -> tuple[float, float]:
    """The value, which is infinite without a feasible point, and the seconds."""
    problem = build(np.random.default_rng(seed))
    _, seconds = timed(problem.solve, method=method, seed=seed)
    if problem.objective.value is None or any(variable.value is None for variable in problem.variables()):
        return np.inf, seconds
    feasible = max(np.max(limit.violation()) for limit in problem.constraints) <= SLACK
    return float(problem.objective.value) if feasible else np.inf, seconds


def _in_child(pipe: Connection, build: Callable[..., cp.Problem], seed: int) -> None:
    resource.setrlimit(resource.RLIMIT_AS, (BYTES, BYTES))
    warnings.simplefilter("ignore")
    pipe.send(solve(build, seed, "dccp"))


def capped_dccp(build: Callable[..., cp.Problem], seed: int) -> tuple[float, float]:
    """A run that fails counts with the time that it took, and one that does not end with the cap."""
    ours, theirs = multiprocessing.Pipe()
    child = multiprocessing.get_context("fork").Process(target=_in_child, args=(theirs, build, seed))
    child.start()
    _, seconds = timed(child.join, SECONDS)
    child.kill()
    return ours.recv() if ours.poll() else (np.inf, seconds)


if __name__ == "__main__":
    row("model", "median value", "dccp's", "better / equal / worse", "seconds", "speed-up")
    solve(MODELS[1], 0, "dccp")  # so that no child pays for imports
    speedups = []
    for model in MODELS:
        rivals, rival_seconds = np.transpose([capped_dccp(model, seed) for seed in range(SEEDS)])
        values, seconds = np.transpose([solve(model, seed, "cvxvar") for seed in range(SEEDS)])
        better, worse = (np.sum(a + 1e-3 * np.abs(a) < b) for a, b in ((values, rivals), (rivals, values)))
        speedups.append(np.median(rival_seconds) / np.median(seconds))
        tally = f"{better} / {SEEDS - better - worse} / {worse}"
        row(
            model.__name__.replace("_", " "),
            *np.median([values, rivals], axis=1),
            tally,
            np.median(seconds),
            speedups[-1],
        )
    row("geometric mean of the speed-ups", np.exp(np.log(speedups).mean()))
