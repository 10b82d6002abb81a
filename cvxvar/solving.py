"""`solve`: lower the problem, run an algorithm, verify the answer, and report."""

import time
from typing import Any

import cvxpy as cp
import numpy as np

from .algorithms.table import checked_options, execute, name_of
from .lowering.lowered import Lowered, lower
from .reporting import conclude, publish
from .result import Result
from .run import Run
from .verification import Values


def solve(problem: cp.Problem, **options: Any) -> Result:
    """Solve a problem with VaR, chance, worst-case or difference-of-convex terms.

    The variables, `problem.status` and `problem.value` are set as by any cvxpy solve.
    `problem.solve(method="cvxvar", **options)` does the same and returns the value.

    Parameters
    ----------
    problem
        Any cvxpy problem.
    **options
        `algorithm="auto"`, `time_limit=None`, `gap=1e-4`, `restarts=None`, `seed=0`, `warm_start=False`,
        `solver=None`, `verbose=False`, `executor=None`, `threads=None`, and the chosen algorithm's own settings.

    Examples
    --------
    >>> import cvxvar as cv
    >>> returns = cv.datasets.jump_diffusion(40, 3)
    >>> w = cp.Variable(3, nonneg=True)
    >>> solve(cp.Problem(cp.Maximize(cv.var(returns @ w, 0.1)), [cp.sum(w) == 1])).status
    'optimal'
    """
    began = time.monotonic()
    checked = checked_options(options)
    lowered = lower(problem, keep_balls=checked.algorithm == "exchange")
    run = Run(lowered.model, checked, lowered.unit, began)
    start = warm_start(lowered, run) if checked.warm_start else None
    execute(run)
    result, values = conclude(problem, lowered, run, name_of(checked), start)
    publish(problem, lowered, run, result, values)
    return result


def solve_method(problem: cp.Problem, solver: str | None = None, **options: Any) -> float:
    """The form that cvxpy calls for `method="cvxvar"`."""
    return solve(problem, solver=solver, **options).value


def warm_start(lowered: Lowered, run: Run) -> Values | None:
    """Suggest the variables' current values to the run, and return them if they could be an answer."""
    if (z := lowered.current_point()) is not None:
        run.starts.append(z)
    values = {variable.id: variable.value for variable in lowered.template.variables}
    whole = z is not None and np.allclose(z[lowered.model.core.integer] % 1, 0)
    return values if whole and all(value is not None for value in values.values()) else None
