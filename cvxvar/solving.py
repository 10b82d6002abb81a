"""`solve`: lower the problem, run an algorithm, verify the answer, and report."""

import time
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from .algorithms.auto import glance
from .algorithms.table import checked_options, execute, name_of
from .checks.denominators import Least, require_finite_ratio, signs_of
from .checks.rescaling import revised
from .checks.verification import Values
from .cvxpy_private import accept_in_solver_path
from .errors import LevelWarning
from .kernels.program import LANES
from .lowering.lowered import Lowered, lower
from .lowering.scaling import Hints
from .options.options import Options
from .parallel.cores import solving
from .reporting.conclusion import conclude, publish
from .result import Result
from .steps.prices import local_prices
from .steps.run import Run
from .subproblems.backend import OutOfTime, SolverFailure

_ATTEMPTS = 4  # at the scales; the last one keeps every limit
_SIGN_GAP = 0.9  # to which a denominator's least value is proven: any gap under 1 proves its sign
_PRICING = 0.15  # seconds past a time limit for the dual values: more gives them to larger models, and comes later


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
        `solver=None`, `verbose=False`, `executor=None`, `threads=None`, `out_of_sample=False`, and the chosen
        algorithm's own settings. Also the keywords of cvxpy's own solve, and the options of a named solver.

    Examples
    --------
    >>> import cvxvar as cv
    >>> returns = cv.datasets.jump_diffusion(40, 3)
    >>> w = cp.Variable(3, nonneg=True)
    >>> solve(cp.Problem(cp.Maximize(cv.var(returns @ w, 0.1)), [cp.sum(w) == 1])).status
    'optimal'
    """
    lowered, run, result, values = solved(problem, checked_options(options))
    if values is not None and run.duals is None and not run.interrupted:
        _price(run)
    publish(problem, lowered, run, result, values)
    return result


def solved(
    problem: cp.Problem, options: Options, began: float | None = None
) -> tuple[Lowered, Run, Result, Values | None]:
    """Lower, run and verify, and do so again if the run shows that the scales or a ratio's sign were misjudged."""
    began = time.monotonic() if began is None else began
    hints, start = first_hints(problem, options, began), None
    for attempt in range(1, _ATTEMPTS + 1):
        lowered = lower(problem, options, hints._replace(wary=hints.wary and attempt < _ATTEMPTS))
        run = Run.of(lowered, options, began)
        suggested = warm_start(lowered, run) if options.warm_start else None
        execute(run)
        require_finite_ratio(problem, lowered, run)
        result, values, claim, size = conclude(problem, lowered, run, name_of(options), start or suggested)
        if run.interrupted or run.context.expired or (better := revised(lowered, run, claim, size)) is None:
            break
        hints, start = better, values
    return lowered, run, result, values


def first_hints(problem: cp.Problem, options: Options, began: float) -> Hints:
    brief = replace(options, algorithm=glance, settings={}, verbose=False, out_of_sample=False, warm_start=False)

    def minimise(extreme: cp.Problem) -> Least:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", LevelWarning)
            lowered, run, result, _ = solved(extreme, replace(brief, restarts=LANES, gap=_SIGN_GAP), began)
        if run.interrupted:
            raise KeyboardInterrupt
        return Least(result.value, result.bound, lowered.objective.unit)

    return Hints(signs=signs_of(problem, minimise))


def _price(run: Run) -> None:
    if run.best is not None and run.best.feasible:
        context = replace(run.context, deadline=max(run.context.deadline, time.monotonic() + _PRICING))
        with suppress(OutOfTime, SolverFailure), solving():
            run.duals = local_prices(run.model, context, run.best.z)


def solve_method(problem: cp.Problem, solver: Any = None, **options: Any) -> float:
    """The form that cvxpy calls for `method="cvxvar"`."""
    result = solve(problem, solver=solver, **options)
    if result.status == "feasible":
        accept_in_solver_path(problem)
    return result.value


def warm_start(lowered: Lowered, run: Run) -> Values | None:
    """Suggest the variables' current values to the run, and return them if they could be an answer."""
    if (z := lowered.current_point()) is not None:
        run.starts.append(z)
    values = {variable.id: variable.value for variable in lowered.template.variables}
    whole = z is not None and np.allclose(z[lowered.model.core.integer] % 1, 0)
    return values if whole and all(value is not None for value in values.values()) else None
