"""The default search on a model with difference-of-convex terms."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..model.model import Model
from ..numerics.arrays import Array
from ..runtime.context import Context, OutOfTime, SolverFailure
from ..runtime.options import Options
from ..runtime.run import Run, Settled
from ..terms.reverse_convex import ReverseConvex
from .dca.convexify import Convexifier
from .dca.descent import ACCELERATED, Descent, End
from .dca.starts import Start, bred_start, centre_of, new_start, placed
from .heuristic import LIGHT, ROUNDS, Heuristic, Improve, search_related
from .multistart import Job, multistart
from .restrictions import restrict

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


def _search(model: Model, run: Run, share: float, improve: Improve) -> None:
    """Descents from many starts, and then the search for the other terms with these held under their tangents."""
    own, simpler, centre = model.of(ReverseConvex), _simpler(model), centre_of(model, run)
    descents(simpler, run, centre, share)
    tangents = Convexifier(Model(model.core, tuple(replace(term, soft=False) for term in own), model.decisions), centre)
    for _ in range(0 if model.derived(without=own).convex else ROUNDS):
        best = run.best
        if best is None or (rows := tangents.rows(best.z)) is None:
            return
        points = search_related(improve, model.derived(model.core.with_rows(rows), own), run, [best.z], share * LIGHT)
        if run.best is best:
            return
        descend(simpler, run, points[0], centre)


def _simpler(model: Model) -> Model:
    """A relaxation that DCA takes. What that leaves out is for the second step."""
    others = [term for term in model.terms if not (term.convex or term.is_tail or term in model.of(ReverseConvex))]
    return model.derived(without=others, adding=[tail for term in others if (tail := term.nominal()).is_tail])


def descend(model: Model, run: Run, z: Array, centre: Array | None = None) -> None:
    """One descent, from a point that is good already."""
    if model.derived(without=model.of(ReverseConvex)).only_tails:
        centre = centre_of(model, run) if centre is None else centre
        Descent(model, run, ACCELERATED, centre).descend(z, 1.0, best=run.value)
    else:
        restrict(model, run, z)


def descents(model: Model, run: Run, centre: Array, share: float) -> None:
    """From new starts and from ones that are bred from the best ends, until enough of them agree."""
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

    def propose(running: int, context: Context) -> Job | None:
        nonlocal begun
        if running >= max(_WINDOW, (restarts or 0) // 4) or not goes_on():
            return None
        new.append(not given and (begun < _WINDOW or not optima or run.rng.random() < _NEW))
        start = given.pop() if given else _next_start(model, centre, [] if new[-1] else optima, begun, run.rng)
        begun += 1
        return _descent, model, _Task(start, centre, run.value, Options(seed=int(run.rng.integers(2**31))), context)

    def admit(result: tuple[End, Run]) -> None:
        nonlocal work, optima
        run.absorb(result[1])
        ends.append(result[0])
        work, optima = work + cost * ends[-1].solves + projection, _distinct(ends, model)

    for _ in multistart(run, propose, admit):
        pass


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
            end = Descent(model, run, ACCELERATED, task.centre).descend(start, task.start.penalty, best=task.best)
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
    entries = len(core.rows.values) + sum(len(curve.columns) + len(curve.level) for curve in model.of(ReverseConvex))
    entries += sum(matrix.nnz for matrix in (core.cone_matrix, core.quadratic) if matrix is not None)
    entries += sum(cone.size**2 for cone in core.cones if cone.kind == "psd")
    entries += sum(len(tail.outcomes.columns) ** 2 + len(tail.probs) for tail in model.tails)
    warm, cold = 0.7 + entries / 2000, 1.3 + entries / 600
    return (warm if core.linear else cold) * (10 if core.integer.any() else 1), 2 + cold


DCA = Heuristic("DCA", lambda model: bool(model.of(ReverseConvex)), _search, descend)
