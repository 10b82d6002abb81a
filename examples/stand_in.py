"""CVaR as its best user would run it: with its limit loosened until the rule on VaR is only just met."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp

import cvxvar as cv

STEPS = 12  # of the bisection: more come nearer to the rule, and each is a solve


def loosened(
    problem: cp.Problem, limit: cp.Parameter, meets: Callable[[], bool], strict: float, loose: float, **options: Any
) -> cv.Result | None:
    """Solves at the loosest limit found whose point meets the rule. None if there is no such limit."""
    before, best = limit.value, None
    for _ in range(STEPS):
        limit.value = (strict + loose) / 2
        solved = cv.solve(problem, **options).status in ("optimal", "feasible")
        if solved and not meets():
            loose = limit.value
        else:
            strict, best = limit.value, limit.value if solved else best
    limit.value = best if best is not None else strict
    result = cv.solve(problem, **options)
    limit.value = before
    return result if result.status in ("optimal", "feasible") and meets() else None
