"""Difference-of-convex problems beside cvxpy's own `nlp=True`. Needs cvxpy 1.9, `pip install unopy`, and Unix.

The rival gets a random start, and then as many more as fit in the time that we take. All models are minimised.
"""

import multiprocessing
import time
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection

import cvxpy as cp
import numpy as np
from common import row, timed
from dc_models import MODELS

SEEDS, SECONDS, SLACK = 3, 5.0, 1e-5


def smooth(problem: cp.Problem) -> cp.Problem:
    """With each 2-norm that is bounded below, or fixed, squared: `nlp=True` takes only smooth atoms there."""

    def squared(limit: cp.Constraint) -> cp.Constraint:
        if limit.is_dnlp() or not any(getattr(side, "p", None) == 2 for side in limit.args):
            return limit
        return type(limit)(*(side**2 if side.is_constant() else cp.sum_squares(side.args[0]) for side in limit.args))

    return cp.Problem(problem.objective, [squared(limit) for limit in problem.constraints])


def value_of(problem: cp.Problem) -> float:
    """Infinite without a feasible point."""
    if any(variable.value is None for variable in problem.variables()):
        return np.inf
    feasible = max(np.max(limit.violation()) for limit in problem.constraints) <= SLACK
    return float(problem.objective.value) if feasible else np.inf


def _starts(pipe: Connection, build: Callable[..., cp.Problem], seed: int, seconds: float) -> None:
    warnings.simplefilter("ignore")
    began, rng = time.perf_counter(), np.random.default_rng(seed)
    while time.perf_counter() < began + seconds:
        problem = build(np.random.default_rng(seed))
        for variable in (each for each in problem.variables() if each.value is None):
            variable.value = rng.standard_normal(variable.shape)
        try:
            _, took = timed(smooth(problem).solve, nlp=True, solver=cp.UNO, logger="SILENT")
            pipe.send((value_of(problem), took))
        except cp.SolverError:
            pipe.send((np.inf, np.nan))


def rival(build: Callable[..., cp.Problem], seed: int, seconds: float) -> tuple[float, float]:
    """The best value, and the seconds of the first start. A start that does not end is cut off."""
    ours, theirs = multiprocessing.Pipe()
    child = multiprocessing.get_context("fork").Process(target=_starts, args=(theirs, build, seed, seconds))
    child.start()
    child.join(SECONDS)
    child.kill()
    runs = []
    while ours.poll():
        runs.append(ours.recv())
    return (min(value for value, _ in runs), runs[0][1]) if runs else (np.inf, SECONDS)


if __name__ == "__main__":
    row("model", "better / equal / worse", "no point from nlp", "our seconds", "seconds of one nlp start")
    for model in MODELS:
        if not smooth(model(np.random.default_rng(0))).is_dnlp():
            row(model.__name__.replace("_", " "), "refused")
            continue
        ours, theirs = [], []
        for seed in range(SEEDS):
            problem = model(np.random.default_rng(seed))
            _, seconds = timed(problem.solve, method="cvxvar", seed=seed)
            ours.append((value_of(problem), seconds))
            theirs.append(rival(model, seed, seconds))
        (values, seconds), (rivals, rival_seconds) = np.transpose(ours), np.transpose(theirs)
        better, worse = (np.sum(a + 1e-3 * np.abs(a) < b) for a, b in ((values, rivals), (rivals, values)))
        tally = f"{better} / {SEEDS - better - worse} / {worse}"
        row(
            model.__name__.replace("_", " "),
            tally,
            np.isinf(rivals).sum(),
            np.median(seconds),
            np.nanmedian(rival_seconds),
        )
