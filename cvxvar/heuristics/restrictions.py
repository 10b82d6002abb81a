"""Successive restrictions: the search that any kind of term gets, as it needs only the term's restriction."""

from functools import partial

import numpy as np

from ..convex.polish import Polisher
from ..model.core import Core
from ..model.model import Model
from ..model.term import Replacement, Term
from ..numerics import tolerances
from ..numerics.arrays import Array, padded
from ..numerics.tolerances import PENALTY
from ..runtime.run import Run
from .heuristic import ROUNDS, Heuristic, Improve, search_related
from .starts import random_point, smooth_starts

_STEPS = 30  # at most: more finish slow descents
_STARTS = 4, 40  # random ones, the fewest and the most: more find other local optima
_WORK = 600  # after which no more than the fewest begin, with the same trade
_SPREAD = 1.5  # on the logarithm of each column, for half the starts: more lean on single columns, and waste more
_PROPOSALS = 8  # points of each search on the guides that are followed: more try more basins


def restrict(model: Model, run: Run, z: Array, steps: int = _STEPS) -> None:
    """Solve the convex model that is tight at the point, and repeat while that gains."""
    elastic, value = model.elastic(PENALTY), np.inf
    for _ in range(steps):
        run.check()
        if (restricted := elastic.restriction(z[: model.core.size])) is None:
            return
        solution = Polisher(restricted[0], run.context, restricted[1]).polish(restricted[1])
        if solution is None or not solution.found or solution.value > value - tolerances.CORE:
            return
        z, value = solution.z, solution.value
        run.offer(z)


def _search(model: Model, run: Run, share: float, improve: Improve) -> None:
    """From varied starts, and then from the points of a search on the terms' guides."""
    work = run.context.work
    end = work.done + share * _WORK
    for z in smooth_starts(model, run):
        restrict(model, run, z)
    for done in range(max(round(share * _STARTS[1]), 1)):
        if done < share * _STARTS[0] or work.done < end:
            restrict(model, run, random_point(model, run, spread=_SPREAD * (done % 2)))
    for _ in range(ROUNDS):
        if (best := run.best) is None:
            return
        guide = model.replaced(partial(_guide, best.z))
        if guide is None or not guide.tails or not guide.only_tails:
            return
        for z in search_related(improve, guide, run, [best.z], share / 2, restriction=False)[:_PROPOSALS]:
            restrict(model, run, z)
        if run.best is best:
            return


def _guide(z: Array, term: Term, core: Core) -> Replacement | None:
    return term.guide(core, padded(z, core.size).copy())


RESTRICTIONS = Heuristic("successive restrictions", lambda model: True, _search, restrict)
