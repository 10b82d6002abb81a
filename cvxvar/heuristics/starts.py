"""The steps with which every algorithm begins and ends."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..convex.backend import Interrupted
from ..convex.cvar_restriction import solve_restriction
from ..convex.polish import Polisher
from ..convex.solve import solve_convex
from ..convex.subproblem import Solution, Subproblem
from ..model.answer import Status
from ..model.model import Model, Point
from ..model.outcomes import Affine
from ..numerics.arrays import Array
from ..numerics.tolerances import PENALTY
from ..runtime.context import Context, OutOfTime, SolverFailure
from ..runtime.run import Run, Settled

_LARGE_BUDGET = 0.2  # from which scenarios may be bad data and not just rare: less costs more models a subproblem
_TABLE = 1e6  # entries up to which they are looked at for that, with the same trade


def begin(model: Model, run: Run, offering: bool = True) -> Array | None:
    """Solve the relaxation without the non-convex terms, for a first bound. That settles a convex model.

    Returns its solution, if it has one.
    """
    if model.convex:
        try:
            solution = solve_convex(model, run.context)
        except Interrupted as stop:
            if stop.answer.found:
                run.offer(stop.answer.z)
                run.prove(stop.answer.bound)
            raise
        if solution.status is Status.UNBOUNDED:
            run.prove_unbounded(solution.ray)
    else:
        solution = solve_convex(model.derived(model.core.relaxed()).capped().relaxation(), run.context)
    if solution.found and offering:
        run.offer(solution.z, solution.answer if model.convex else None)
    run.prove(solution.bound)
    if model.convex:
        if run.bound < run.target and model.core.integer.any() and run.options.time_limit is not None:
            raise OutOfTime
        raise Settled
    run.check()
    return solution.z if solution.found else None


def cvar_start(model: Model, run: Run) -> Array:
    """The solution of the CVaR restriction, or the point that comes nearest to meeting it."""
    soft = any(term.soft for term in model.terms)
    solution = _restriction(model.elastic(PENALTY), run)
    if soft and not (solution.found and run.offer(solution.z).feasible):
        exact = _restriction(model, run)  # the penalty may have been too low
        solution = exact if exact.found or exact.status is Status.UNBOUNDED else solution
        if not solution.found and exact.status is not Status.UNBOUNDED:
            solution = _restriction(feasibility(model), run)
    if solution.status is Status.INFEASIBLE:  # the integers may be to blame, which the first bound left out
        run.prove(solve_convex(model.relaxation(), run.context).bound)
        run.check()
    require_point(solution, run)
    run.offer(solution.z)
    return solution.z[: model.core.size]


def elastic_start(model: Model, run: Run) -> Array:
    """The same in one solve, which may trade a missed level for an enormous gain."""
    solution = _restriction(model.elastic(PENALTY), run)
    if not solution.found:
        return cvar_start(model, run)
    run.offer(solution.z)
    return solution.z[: model.core.size]


def central_start(model: Model, run: Run) -> list[Array]:
    """The best point without the scenarios that lie furthest from the others, where a large share may be dropped.

    A cluster of bad data can be fitted as well as the good data, and then no search from such a fit leaves it.
    """
    if max(tail.budget for tail in model.tails) < _LARGE_BUDGET:
        return []
    dropped = []
    for tail in model.tails:
        outcomes = tail.outcomes
        if not isinstance(outcomes, Affine) or sp.issparse(outcomes.matrix) or outcomes.matrix.size > _TABLE:
            return []
        table = np.column_stack([outcomes.matrix, outcomes.offset]).reshape(len(tail.probs), -1)
        distances = np.abs(table - np.median(table, axis=0))
        spreads = np.median(distances, axis=0)
        dropped.append(tail.worst(-(distances[:, spreads > 0] / spreads[spreads > 0]).max(axis=1, initial=0.0)))
    solution = Subproblem(model.elastic(PENALTY), run.context).solve(dropped)
    return [solution.z[: model.core.size]] if solution.found else []


def _restriction(model: Model, run: Run) -> Solution:
    """Without outliers, which VaR does not see and which would be all that CVaR sees."""
    return solve_restriction(model, run.context, [tail.outliers for tail in model.tails])


def require_point(solution: Solution, run: Run) -> None:
    """For a restriction, whose unboundedness is the model's."""
    if solution.status is Status.UNBOUNDED:
        run.prove_unbounded(solution.ray)
    if not solution.found:
        run.context.remaining()
        raise SolverFailure("no starting point could be computed")


def feasibility(model: Model) -> Model:
    """The model whose objective is only by how much the levels are missed."""
    return model.derived(model.core.with_cost(np.zeros(model.core.size))).elastic(1.0)


def finish(model: Model, run: Run, z: Array) -> Point:
    """Drop the worst scenarios at `z` and solve exactly, which turns an approximate point into a feasible one."""
    point = run.offer(z)
    for attempt in (model.elastic(PENALTY), model):
        solution = Polisher(attempt, run.context, z).polish(z)
        if solution is not None and solution.status is Status.UNBOUNDED and attempt is model:
            run.prove_unbounded(solution.ray)
        if solution is not None and solution.found and (point := run.offer(solution.z, solution.answer)).feasible:
            break
    return point


def projected(model: Model, context: Context, target: Array) -> Solution:
    """The point of the convex part whose decisions are nearest to the target, ignoring integrality.

    A variable that only names an expression has no say, so that writing one changes no start.
    """
    core = model.core.relaxed()
    weights = np.full(core.size, 1e-6)
    weights[np.setdiff1d(model.decisions, core.defined)] = 1.0
    core = replace(core.with_cost(-weights * target), quadratic=sp.csr_array(sp.diags(weights)))
    return solve_convex(model.relaxation().derived(core), context)


def random_point(model: Model, run: Run, spread: float = 0.0) -> Array:
    """A random point of the convex part: uniform between bounds where there are any, and otherwise normal.

    With a `spread`, each column is then multiplied by a lognormal factor.
    """
    core = model.core
    target = run.rng.standard_normal(core.size)
    boxed, floored = np.isfinite(core.lower) & np.isfinite(core.upper), np.isfinite(core.lower)
    target[floored] = np.maximum(core.lower[floored], -1) + np.abs(target[floored]) / np.sqrt(max(floored.sum(), 1))
    target[boxed] = core.lower[boxed] + run.rng.random(boxed.sum()) * (core.upper - core.lower)[boxed]
    target *= run.rng.lognormal(0, spread, core.size) if spread else 1
    solution = projected(model, run.context, np.clip(target, -1e3, 1e3))
    require_point(solution, run)
    return solution.z


def smooth_starts(model: Model, run: Run) -> Iterator[Array]:
    """The user's starts, then the middle of the core, which is equal weights on a simplex, then random points."""
    for target in [*run.starts, np.zeros(model.core.size)]:
        solution = projected(model, run.context, target)
        require_point(solution, run)
        yield solution.z
    for _ in range((run.options.restarts or 1) - 1):
        yield random_point(model, run)
