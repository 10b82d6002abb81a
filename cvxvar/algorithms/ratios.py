"""A ratio as the objective: one solve of a homogeneous model where there is one, and else Dinkelbach's iteration."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..model.answer import Answer
from ..model.core import Core, Rows
from ..model.homogeneous import homogenised, limit_duals
from ..model.model import Model
from ..model.objective import Objective
from ..numerics import tolerances
from ..numerics.arrays import Array
from ..runtime.run import Run, Settled

Algorithm = Callable[[Model, Run], None]

_ITERATIONS = 30  # of Dinkelbach's, at most: it converges faster than linearly, unless the optimum is at infinity


def over_ratio(model: Model, run: Run, algorithm: Algorithm, final: Algorithm | None = None) -> None:
    """`final` replaces the algorithm in the last solve, which chooses the point."""
    assert model.divisor is not None
    if (homogeneous := homogenised(model)) is not None:
        _charnes_cooper(homogeneous, model.divisor, run, final or algorithm)
        if homogeneous.convex or run.value < np.inf or run.bound == np.inf:
            return
    with suppress(Settled):
        _dinkelbach(model, model.divisor, run, algorithm)
    if final is not None and run.value < np.inf:
        _parametric(model, model.divisor, run, final, run.value)
    elif run.options.time_limit is not None and run.bound < run.target and run.value < np.inf:
        _parametric(model, model.divisor, run, algorithm, run.target)


def _charnes_cooper(homogeneous: Model, divisor: int, run: Run, algorithm: Algorithm) -> None:
    """The last column is the multiple by which a point is scaled until its divisor is 1."""

    def lift(y: Array) -> Array | None:
        multiple = y[homogeneous.core.size - 1]
        if multiple > tolerances.FEASIBLE * np.abs(y[homogeneous.decisions]).max(initial=0.0):
            return y[: homogeneous.core.size - 1] / multiple
        return None

    child = run.image(homogeneous, lift, run.objective)
    child.recovery = run.recovery and replace(run.recovery, multiple=homogeneous.core.size - 1)
    child.starts = [np.append(z, 1.0) / z[divisor] for z in run.starts if z[divisor] > tolerances.CORE]
    child.on_bound = run.prove
    _solve(child, run, algorithm)
    if child.best is not None and child.best.feasible and lift(child.best.z) is None:
        run.note("The best ratio is approached only as the variables grow without end. Bound them.")
    if child.unbounded:
        near, far = (None, None) if child.ray is None else map(lift, child.ray)
        run.prove_unbounded(None if near is None or far is None else lambda: (near, far))
    elif child.duals is not None and child.best is not None and homogeneous.convex and run.value < np.inf:
        run.duals = _original(child.duals, run.model.core, child.best.z[-1])


def _original(answer: Answer, core: Core, multiple: float) -> Answer:
    """The multipliers of the ratio's own core."""
    rows, columns = limit_duals(core, answer.row_duals, answer.column_duals)
    return answer._replace(
        row_duals=multiple * rows, column_duals=multiple * columns, cone_duals=multiple * answer.cone_duals
    )


def _dinkelbach(model: Model, divisor: int, run: Run, algorithm: Algorithm) -> None:
    """A point beats a ratio just where its numerator less that ratio times its divisor is negative."""
    with run.without_time_limit():
        for z in run.starts:
            run.offer(z)
        if run.value == np.inf:
            _parametric(model, divisor, run, algorithm, 0.0)
        if run.value == np.inf:  # the divisor is not positive at the least numerator
            size = model.core.size  # of a new column: the divisor, up to a cap that keeps the model bounded
            core = model.core.with_cost(np.zeros(size)).with_columns(1, upper=tolerances.FAR, cost=-1.0)
            core = core.with_rows(Rows.of([divisor, size], np.array([1.0, -1.0]), 0.0))
            child = run.image(replace(model, core=core, divisor=None), lambda z: z, Objective())
            _solve(child, run, algorithm)
            run.prove(np.inf if child.bound >= 0 else -np.inf)
        for _ in range(_ITERATIONS):
            run.check()
            before = run.value
            if before < np.inf:
                _parametric(model, divisor, run, algorithm, run.target)
            if run.value >= before - tolerances.OBJECTIVE:
                return


def _parametric(model: Model, divisor: int, run: Run, algorithm: Algorithm, ratio: float) -> None:
    """Minimise the numerator less this ratio times the divisor. If that is not negative, the ratio is a bound."""
    core, best = model.core, run.best if run.value < np.inf else None
    # With the incumbent's numerator added, a relative gap means about what it does for the ratio.
    shift = 0.0 if best is None else abs(core.objective(best.z))
    core = replace(core, cost=core.cost - ratio * (np.arange(core.size) == divisor), constant=core.constant + shift)
    core = core.with_bounds(divisor, lower=max(core.lower[divisor], 0.0))
    child = run.image(replace(model, core=core, divisor=None), lambda z: z, Objective())
    child.options = replace(child.options, gap=child.options.gap / 2)
    child.partial_bounds = False
    child.starts = run.starts if best is None else [best.z]
    child.on_bound = lambda bound: run.prove(bound if bound == np.inf else ratio if bound >= shift else -np.inf)
    _solve(child, run, algorithm)
    if child.unbounded and child.ray is not None:  # far along the ray the ratio is better
        near, far = child.ray
        for z in (near, near + tolerances.FAR * (far - near)):
            run.offer(z)


def _solve(child: Run, run: Run, algorithm: Algorithm) -> None:
    with suppress(Settled):
        algorithm(child.model, child)
    if child.crossfit is not None:
        assert child.lift is not None
        lifted: list[Any] = [[child.lift(z) for z in points] for points in child.crossfit[:2]]
        if all(z is not None for points in lifted for z in points):
            run.crossfit = child.crossfit._replace(points=lifted[0], safest=lifted[1])
            if child.crossfit.points and child.best is not None and (z := child.lift(child.best.z)) is not None:
                run.prefer(z)
