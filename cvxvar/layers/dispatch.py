"""Hands a model to the search for its hardest kind of term."""

from collections.abc import Iterator

import numpy as np

from ..dc.search import descend, over_curves
from ..integer.search import over_integers
from ..model.curves import Curve
from ..model.model import Model
from ..model.robust import RobustVar
from ..model.smoothed import Smoothed
from ..model.terms import Share
from ..numerics.arrays import Array
from ..robust.search import over_balls, restrict
from ..search.blocks import blocks_of
from ..search.effort import Effort
from ..search.engine import Search, search
from ..steps.nesting import LIGHT
from ..steps.run import Run
from ..steps.starts import begin, finish
from .shares import over_shares
from .smoothed import descended, over_smoothed
from .tails import from_guests, over_tails

# A look at the neighbours' points is little more than their polish: more would also find new ones, at every turn.
_BORROWING = Effort(batches=2, patience=2, window=2, starts=1, swaps=0.25)


def improve(model: Model, run: Run, share: float = 1.0) -> list[Array]:
    """Search with this share of the default effort. Returns some good points, best first."""
    if model.of(Smoothed):
        over_smoothed(model, run, share, improve)
    elif model.of(Curve):
        over_curves(model, run, share, improve)
    elif model.of(Share):
        over_shares(model, run, share, improve)
    elif model.of(RobustVar):
        over_balls(model, run, share, improve)
    elif model.convex:
        begin(model, run)
    elif model.core.integer.any():
        return over_integers(model, run, share)
    else:
        return over_tails(model, run, share)
    return [] if run.best is None else [run.best.z]


def refine(model: Model, run: Run, z: Array) -> None:
    """Solve exactly around a point that came from elsewhere, and search briefly from it."""
    z = z[: model.core.size]
    if model.of(Smoothed):
        descended(model, run, z)
    elif model.of(Curve) and not model.of(Share) and not model.of(RobustVar):
        descend(model, run, z)
    elif shares := model.of(Share):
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
        from_guests(model, run, _BORROWING)


def _is_plain(model: Model) -> bool:
    """Whether one search of the whole model is the default."""
    layered = any(isinstance(term, Curve | Share | RobustVar | Smoothed) for term in model.terms)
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
