"""Hands a model to the search for its hardest kind of term."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..dc.search import over_curves
from ..integer.search import over_integers
from ..model.curves import Curve
from ..model.model import Model
from ..model.robust import RobustVar
from ..model.terms import Share
from ..robust.search import over_balls, restrict
from ..run import Run
from ..search.blocks import blocks_of
from ..search.effort import Effort
from ..search.engine import Search, search
from ..search.sweeps import sweep
from ..steps.nesting import LIGHT
from ..steps.starts import begin, cvar_start, elastic_start, finish
from ..subproblems.restriction import may_beat
from ..subproblems.routing import is_warm
from .shares import over_shares

# A look at the neighbours' points is little more than their polish: more would also find new ones, at every turn.
_BORROWING = Effort(batches=2, patience=2, window=2, starts=1, swaps=0.25)


def improve(model: Model, run: Run, share: float = 1.0) -> list[Array]:
    """Search with this share of the default effort. Returns some good points, best first."""
    if model.of(Curve):
        over_curves(model, run, share, improve)
    elif model.of(Share):
        over_shares(model, run, share, improve)
    elif model.of(RobustVar):
        over_balls(model, run, share, improve)
    elif model.convex:
        begin(model, run)
    elif model.core.integer.any():
        return over_integers(model, run, share)
    elif len(blocks := blocks_of(model)) > 1:
        points = sweep(model, run, [*run.starts, *run.guests[:2], elastic_start(model, run)], blocks, share)
        return (
            points if run.value < np.inf else search(model, run, points, Effort.of(model, run.options.restarts, share))
        )
    elif run.guests:
        return _from_guests(model, run, Effort.of(model, None, share))
    elif not is_warm(model.core, run.context) and _only_floors(model):
        return _cvar_last(model, run, Effort.of(model, run.options.restarts, share))
    else:
        starts = [*run.starts, elastic_start(model, run)]
        return search(model, run, starts, Effort.of(model, run.options.restarts, share))
    return [] if run.best is None else [run.best.z]


def _only_floors(model: Model) -> bool:
    """Whether no tail's level bears on the objective, so that the CVaR restriction's value is its point's true one."""
    core = model.core
    return all(tail.convex or (core.isolated[tail.level] and not core.cost[tail.level]) for tail in model.tails)


def _cvar_last(model: Model, run: Run, effort: Effort) -> list[Array]:
    """Without a warm solver the CVaR restriction costs more than the search, and afterwards it is seldom needed."""
    points = search(model, run, run.starts, effort)
    if run.value == np.inf or may_beat(model, run.context, points[0], run.value):
        before = run.best
        z = cvar_start(model, run)
        if run.best is not before:
            return search(model, run, [z], effort, points)
    return points


def refine(model: Model, run: Run, z: Array) -> None:
    """Solve exactly around a point that came from elsewhere, and search briefly from it."""
    z = z[: model.core.size]
    if shares := model.of(Share):
        kept = np.array([term.reached(z) for term in shares])
        with run.branch(model.with_shares(kept, kept), restriction=True) as child:
            refine(child.model, child, z)
    elif model.of(RobustVar):
        restrict(model, run, z, 30)
    elif finish(model, run, z).feasible and not (model.convex or model.core.integer.any()):
        search(model, run, [z], Effort.of(model, None, LIGHT))


def borrow(model: Model, run: Run) -> None:
    """Improve on a finished run from its guests."""
    run.check()
    if not _is_plain(model):
        for z in run.guests[:2]:
            refine(model, run, z)
    elif run.guests and not model.convex:
        _from_guests(model, run, _BORROWING)


def _from_guests(model: Model, run: Run, effort: Effort) -> list[Array]:
    own = [] if run.best is None or not run.best.feasible else [run.best.z]
    points = own + run.starts + run.guests
    return search(model, run, points[:1], effort, points[1:])


def _is_plain(model: Model) -> bool:
    """Whether one search of the whole model is the default."""
    layered = any(isinstance(term, Curve | Share | RobustVar) for term in model.terms)
    return not (layered or model.core.integer.any()) and len(blocks_of(model)) == 1


def keep_improving(model: Model, run: Run) -> Iterator[None]:
    """Search without end, yielding between steps."""
    while True:
        yield
        run.starts = [] if run.best is None else [run.best.z]
        if not (_is_plain(model) and run.starts):
            improve(model, run)
            continue
        for _ in Search(model, run, run.starts).batches(Effort.of(model, run.options.restarts).endless()):
            yield
