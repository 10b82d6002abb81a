"""`solve`: lower the problem, run an algorithm, verify the answer, and report."""

import time
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from .algorithms.auto import light
from .algorithms.table import checked_options, execute, name_of
from .checks.conclusion import conclude, publish
from .checks.denominators import Least, require_finite_ratio, signs_of
from .checks.levels import wrong_level
from .checks.rescaling import revised
from .checks.verification import Values
from .convex.local import local_answer
from .cvxpy_private import accept_in_solver_path
from .errors import ForecastWarning, LevelWarning, ModelError, warn
from .kernels.program import LANES
from .lowering.lowered import lower
from .model.scaling import Hints
from .result import Result
from .runtime.context import OutOfTime, SolverFailure
from .runtime.cores import solving
from .runtime.options import Options

_ATTEMPTS = 4  # at the scales; the last one keeps every limit
_SIGN_GAP = 0.9  # to which a denominator's least value is proven: any gap under 1 proves its sign
_PRICING = 0.15  # seconds past a time limit for the dual values: more gives them to larger models, and comes later

LATEST: ContextVar[Result | None] = ContextVar("result", default=None)  # from which a backtest learns why a fit failed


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
        `solver=None`, `verbose=False`, `executor=None`, `threads=None`, `out_of_sample=False`, `prove=True`, and the
        chosen algorithm's own settings. Also the keywords of cvxpy's own solve, and a named solver's options.

    Examples
    --------
    >>> import cvxpy as cp
    >>> import cvxvar as cv
    >>> returns = cv.datasets.jump_diffusion(40, 3)
    >>> w = cp.Variable(3, nonneg=True)
    >>> goal = cp.Maximize(cv.var(returns @ w, 0.1))
    >>> cv.solve(cp.Problem(goal, [cp.sum(w) == 1])).status
    'optimal'
    """
    work = Solve(problem, checked_options(options))
    work.warn_of_levels()
    execute(work.run)
    work.finish()
    work.price()
    publish(problem, work.lowered, work.run, work.result, work.values)
    LATEST.set(work.result)
    if work.unkept:
        warn(work.unkept, ForecastWarning)
    return work.result


class Solve:
    """One solve, from the lowering to the verified result. Its run may be executed in several goes, and elsewhere."""

    def __init__(self, problem: cp.Problem, options: Options, began: float | None = None) -> None:
        self.problem, self.options, began = problem, options, time.monotonic() if began is None else began
        self.start: Values | None = None  # a point that the result must not fall behind
        self._lower(Hints(signs=signs_of(problem, partial(_least, options, began))), began)

    def _lower(self, hints: Hints, began: float) -> None:
        self.lowered = lower(self.problem, self.options, hints)
        self.run = self.lowered.run(self.options, began)
        if self.options.warm_start and (z := self.lowered.current_point()) is not None:
            self.run.starts.append(z)
            values = {variable.id: variable.value for variable in self.lowered.template.variables}
            if np.allclose(z[self.run.model.core.integer] % 1, 0) and all(v is not None for v in values.values()):
                self.start = self.start or values

    def warn_of_levels(self) -> None:
        if (text := wrong_level(self.lowered)) is not None:
            warn(text, LevelWarning)

    def conclude(self) -> Hints | None:
        """Verify what the run has found. Returns better hints if it shows that the scales or a sign were misjudged."""
        require_finite_ratio(self.problem, self.lowered, self.run)
        name = name_of(self.options)
        self.result, self.values, claim, size, self.unkept = conclude(
            self.problem, self.lowered, self.run, name, self.start
        )
        return revised(self.lowered, self.run, claim, size)

    def finish(self) -> None:
        """Conclude, and while there are better hints, lower and run again."""
        for left in reversed(range(_ATTEMPTS)):
            if (hints := self.conclude()) is None or not left or self.run.interrupted or self.run.context.expired:
                return
            self.start = self.values
            try:
                self._lower(hints._replace(relax_far_limits=hints.relax_far_limits and left > 1), self.run.began)
            except ModelError as error:
                if not hints.signs.revised:
                    raise
                raise ModelError(
                    "The ratio is negative at every point that was found, as its numerator has the other sign there. "
                    f"Its best value then has the most risk, which is seldom meant. Optimise the numerator. {error}"
                ) from error
            execute(self.run)

    def price(self) -> None:
        """Find dual values, if the best point came without them."""
        run = self.run
        if self.values is not None and run.duals is None and not run.interrupted and run.incumbents:
            context = replace(run.context, deadline=max(run.context.deadline, time.monotonic() + _PRICING))
            with suppress(OutOfTime, SolverFailure), solving():
                run.duals = local_answer(run.model, context, run.incumbents[-1].z)


def _least(options: Options, began: float, extreme: cp.Problem) -> Least:
    """A rough minimum of a denominator."""
    brief = replace(options, algorithm=light, settings={}, restarts=LANES, gap=_SIGN_GAP, prove=True)
    work = Solve(extreme, replace(brief, verbose=False, out_of_sample=False, warm_start=False), began)
    execute(work.run)
    work.finish()
    if work.run.interrupted:
        raise KeyboardInterrupt
    return Least(work.result.value, work.result.bound, work.lowered.objective.unit)


def solve_method(problem: cp.Problem, solver: Any = None, **options: Any) -> float:
    """The form that cvxpy calls for `method="cvxvar"`."""
    result = solve(problem, solver=solver, **options)
    if result.status == "feasible":
        accept_in_solver_path(problem)
    return result.value
