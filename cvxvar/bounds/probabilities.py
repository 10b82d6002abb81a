"""Branching on probabilities that are optimised. Within a range each is a chance constraint."""

import numpy as np

from ..model.core import Rows
from ..model.model import Model
from ..numerics import tolerances
from ..numerics.arrays import Array
from ..runtime.run import Run
from ..terms.probability import EventProbability, with_probabilities
from .bound import Bound, Decide, Verdict, conflict_leaves
from .ranges import Ranges

_SPLIT = 3  # probabilities up to which 0 is split off at once: more double the ranges for each


def _decide(model: Model, run: Run, target: float, decide: Decide) -> Verdict:
    """Keeping the least of a range while counting the most of it is a relaxation."""
    terms, core = model.of(EventProbability), model.capped().core
    if target < np.inf and core.quadratic is None:
        core = core.with_rows(Rows.of(np.arange(core.size), core.cost, -np.inf, target - core.constant))
    ranges, levels = Ranges(model.derived(core), run.context), [term.level for term in terms]
    lowest = np.array([max(ranges.lowest(level), core.lower[level], 0.0) for level in levels])
    boxes = [(lowest, core.upper[levels])]
    for index, term in enumerate(terms):  # a range from 0 has no tail term, which would hide all its scenarios
        if lowest[index] < (some := term.resolution) and term.by_mass and len(terms) <= _SPLIT:
            own = np.arange(len(terms)) == index
            none = [(low, np.where(own, 0.0, high)) for low, high in boxes]
            boxes = none + [(np.where(own, some, low), high) for low, high in boxes]
    while boxes:
        low, high = boxes.pop()
        if (low > high + tolerances.MASS).any():
            continue
        verdict = decide(with_probabilities(model, low, high), run, target)
        if verdict.unbounded:  # the relaxation's ray proves nothing unless it also holds at the top of the range
            exact = decide(with_probabilities(model, high, high), run, target)
            if exact.unbounded or (high - low).max() <= tolerances.MASS:
                return exact
        if verdict.z is None and verdict.bound >= target:
            continue
        if verdict.z is None:
            return Verdict(bound=-np.inf if boxes else verdict.bound)
        reached = np.array([term.reached(verdict.z) for term in terms])
        overstated = (high if verdict.unbounded else verdict.z[levels]) - reached
        if overstated.max() <= tolerances.FEASIBLE:
            return verdict._replace(bound=-np.inf) if boxes else verdict
        pick, below, above = overstated.argmax(), high.copy(), low.copy()
        below[pick], above[pick] = reached[pick], max(reached[pick], low[pick]) + tolerances.FEASIBLE
        boxes += [(above, high), (low, below)]
    return Verdict(bound=target)


def _applies(model: Model, run: Run) -> bool:
    terms = model.of(EventProbability)
    return bool(terms) and model.derived(without=terms).replaced(lambda term, core: term.as_tails(core)) is not None


def _leaves(model: Model, z: Array | None) -> float:
    kept = np.array([0.5 if z is None else term.reached(z) for term in model.of(EventProbability)])
    return conflict_leaves(with_probabilities(model, kept, kept), z)


PROBABILITY_RANGES = Bound("ranges of probabilities", _applies, _decide, _leaves, milp=True)
