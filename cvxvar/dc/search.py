"""The default search on a model with difference-of-convex terms."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..model.curves import Curve
from ..model.model import Model
from ..model.robust import RobustVar
from ..model.terms import Share
from ..numerics.arrays import Array
from ..options.options import Options
from ..parallel.pipeline import pipeline_for
from ..steps.nesting import LIGHT, ROUNDS, Improve, below
from ..steps.run import Run, Settled
from ..subproblems.backend import Context, OutOfTime, SolverFailure
from .accelerated import Accelerated, End
from .convexify import Convexifier
from .starts import Start, bred_start, centre_of, new_start, placed

# Work is counted in the cost of the smallest subproblem, which is about a millisecond.
_WORK = 70, 330  # the least and the most for a search: more miss fewer basins
_PATIENCE = 6.0  # times the most, while no feasible point is known
_ATTEMPTS = 8  # descents then, whatever they cost
_AGREEING = 3.5  # new starts at the best value that call for the least work, fewer where they are dear: more is surer
_DEAR = 25  # a subproblem from which a single descent may be all: less saves time, and leaves more to its luck
_WINDOW = 2  # descents at once in a default search: more use more cores, and each learns less from the others
_NEW = 0.5  # the share of starts that are not bred: more find far basins, fewer refine the best
_ELITE = 4  # ends from which starts are bred: more keep more basins alive, and give each fewer starts
_SAME = 1e-3  # ends whose values are this near, relative, count as one optimum


class _Task(NamedTuple):
    start: Start
    centre: Array
    best: float
    options: Options
    context: Context


def over_curves(model: Model, run: Run, share: float, improve: Improve) -> None:
    """Descents from many starts, and then the search for the other terms with the curves held under their tangents."""
    # Probabilities and worst cases are left to that second step.
    simpler = model.but(without=(Share, RobustVar), adding=tuple(term.nominal() for term in model.of(RobustVar)))
    centre = centre_of(model, run)
    for _ in descents(simpler, run, centre, share):
        pass
    hard = tuple(replace(curve, soft=False) for curve in model.of(Curve))
    curves = Convexifier(Model(model.core, hard, model.decisions), centre)
    for _ in range(0 if model.but(without=(Curve,)).convex else ROUNDS):
        best = run.best
        if best is None or (rows := curves.rows(best.z)) is None:
            return
        points = below(improve, model.but(model.core.with_rows(rows), without=(Curve,)), run, [best.z], share * LIGHT)
        if run.best is best:
            return
        descend(simpler, run, points[0], centre)


def descend(model: Model, run: Run, z: Array, centre: Array | None = None) -> None:
    """One descent, from a point that is good already."""
    Accelerated(model, run, centre_of(model, run) if centre is None else centre).run_from(z, 1.0, run.value)


def descents(model: Model, run: Run, centre: Array, share: float) -> Iterator[None]:
    """Yields after each. Their ends are taken in the order in which they began, so the threads change nothing."""
    restarts, (cost, projection) = run.options.restarts, _costs(model)
    given = [Start(z, 1.0, inside=True) for z in run.starts[::-1]]
    ends: list[End] = []
    work, begun, optima = 0.0, 0, list[End]()

    fewest, new = 1 if cost > _DEAR else _WINDOW, list[bool]()

    def goes_on() -> bool:
        if restarts is not None or given:
            return bool(given) or begun < (restarts or 0)
        if begun < fewest or not ends:
            return begun < fewest
        each = work / len(ends)
        if run.value == np.inf:
            return each * begun < _PATIENCE * _WORK[1] or begun < _ATTEMPTS
        agreeing = sum(fresh and not _differ(optima[0], end, model) for fresh, end in zip(new, ends)) if optima else 0
        return each * (begun + 0.5) < share * _WORK[agreeing < _AGREEING / cost**0.5]

    with pipeline_for(run) as (pipeline, context):
        while True:
            while len(pipeline) < max(_WINDOW, (restarts or 0) // 4) and goes_on() and not context.expired:
                new.append(not given and (begun < _WINDOW or not optima or run.rng.random() < _NEW))
                start = given.pop() if given else _next_start(model, centre, [] if new[-1] else optima, begun, run.rng)
                options = Options(seed=int(run.rng.integers(2**31)))
                pipeline.put(_descent, model, _Task(start, centre, run.value, options, context))
                begun += 1
            if not len(pipeline):
                return
            end, child = pipeline.get()
            run.absorb(child)
            ends.append(end)
            work += cost * end.solves + projection
            optima = _distinct(ends, model)
            run.check()
            yield


def _next_start(model: Model, centre: Array, optima: list[End], begun: int, rng: np.random.Generator) -> Start:
    if not optima:
        start = new_start(model, centre, rng)
        return start if begun else start._replace(penalty=0.01)
    one, other = (optima[int(rng.random() ** power * min(len(optima), _ELITE))] for power in (2, 1))
    return bred_start(model, centre, one.z, other.z, min(one.penalty, 10.0), rng)


def _descent(model: Model, task: _Task) -> tuple[End, Run]:
    run, end = Run(model, task.options), End(task.centre, np.inf, 1.0, 0)
    run.context = task.context
    with suppress(Settled, OutOfTime):
        try:
            start = placed(model, run, task.start, task.centre)
            end = Accelerated(model, run, task.centre).run_from(start, task.start.penalty, task.best)
        except SolverFailure as failure:
            run.note(f"A start was given up because {failure}.")
    return end, run.detached()


def _distinct(ends: list[End], model: Model) -> list[End]:
    """The best end at each optimum, best first."""
    found: list[End] = []
    for end in sorted((end for end in ends if end.value < np.inf), key=lambda end: end.value):
        if not found or _differ(found[-1], end, model):
            found.append(end)
    return found


def _differ(better: End, worse: End, model: Model) -> bool:
    return worse.value - better.value > _SAME * max(abs(better.value - model.core.constant), 1e-2)


def _costs(model: Model) -> tuple[float, float]:
    """Of one subproblem and of setting up a start, roughly."""
    core = model.core
    entries = len(core.rows.values) + sum(len(curve.columns) + len(curve.level) for curve in model.of(Curve))
    entries += sum(matrix.nnz for matrix in (core.cone_matrix, core.quadratic) if matrix is not None)
    entries += sum(cone.size**2 for cone in core.cones if cone.kind == "psd")
    entries += sum(len(tail.outcomes.columns) ** 2 + len(tail.probs) for tail in model.tails)
    warm, cold = 0.7 + entries / 2000, 1.3 + entries / 600
    return (warm if core.linear else cold) * (10 if core.integer.any() else 1), 2 + cold
