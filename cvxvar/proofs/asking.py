"""Puts the question to whichever kind of branching suits the model."""

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..model.caps import capped
from ..model.core import Rows
from ..model.curves import Curve
from ..model.model import Model
from ..model.robust import RobustVar
from ..model.smoothed import Smoothed
from ..model.terms import Share
from ..search.effort import log_choices
from ..subproblems.backend import Context
from ..subproblems.polish import Polisher
from .conflicts import ConflictTree
from .disjunction import expanded
from .milp import ask_milp, is_linear
from .question import Verdict
from .ranges import Ranges

SMALL = 3e4  # a tree size up to which conflicts beat the MILP, and a proof is worth trying unasked
GLANCE = 45  # subproblems that cost less than it takes to set up a MILP
_MILP_NODES = 1_000_000  # HiGHS keeps its open nodes, so past this the depth-first tree takes over


def provable(model: Model) -> bool:
    return not model.of(Curve) and not model.of(Smoothed) and all(term.box.free for term in model.of(RobustVar))


def tree_size(model: Model, z: Array | None) -> float:
    """About how many leaves a tree of conflicts has."""
    tails = [*model.tails, *(term.nominal() for term in model.of(RobustVar))]
    tails += [tail for term in model.of(Share) for tail in term.at_least(0.5 if z is None else term.reached(z))]
    depth = sum(tail.most_dropped for tail in tails)
    width = min(max((len(tail.outcomes.columns) for tail in tails), default=0), len(model.decisions))
    return float(np.exp(min(log_choices(depth, width), 100)))


def ask(model: Model, context: Context, target: float, near: Array | None, work: float) -> Verdict:
    """Whether a feasible point beats the target. It may give up after this much work."""
    if model.of(Share):
        return _over_shares(model, context, target, near, work)
    model = expanded(model) if model.of(RobustVar) else model
    if is_linear(model) and ((work > GLANCE and tree_size(model, near) > SMALL) or model.core.integer.any()):
        verdict = ask_milp(model, context, target, near, int(min(work, _MILP_NODES)))
        # A point that only the MILP's tolerances admit decides nothing.
        doubtful = verdict is None or (verdict.z is not None and not _beats(model, context, verdict.z, target))
        if (
            verdict is not None
            and not doubtful
            and (verdict.z is not None or verdict.bound >= target or work <= _MILP_NODES)
        ):
            return verdict
    return ConflictTree(model, context, target, near).answer(work)


def _beats(model: Model, context: Context, z: Array, target: float) -> bool:
    solution = Polisher(model, context, z).polish(z)
    return solution is not None and solution.value <= target + tolerances.OBJECTIVE and solution.found


def _over_shares(model: Model, context: Context, target: float, near: Array | None, work: float) -> Verdict:
    """Branch on the probabilities. Keeping the least of a range while counting the most of it is a relaxation."""
    shares, core, done = model.of(Share), capped(model).core, 0
    if target < np.inf and core.quadratic is None:
        core = core.with_rows(Rows.of(np.arange(core.size), core.cost, -np.inf, target - core.constant))
    ranges, levels = Ranges(model.but(core), context), [term.level for term in shares]
    lowest = np.array([max(ranges.lowest(level), core.lower[level], 0.0) for level in levels])
    boxes = [(lowest, core.upper[levels])]
    while boxes:
        low, high = boxes.pop()
        if (low > high + tolerances.MASS).any():
            continue
        verdict = ask(model.with_shares(low, high), context, target, near, max(work - done, 1))
        done += verdict.work + 1
        if verdict.unbounded:  # the relaxation's ray proves nothing unless it also holds at the top of the range
            exact = ask(model.with_shares(high, high), context, target, near, work)
            if exact.unbounded or (high - low).max() <= tolerances.MASS:
                return exact
        if verdict.z is None and verdict.bound >= target:
            continue
        if verdict.z is None or done > work:
            return Verdict(work=done)
        reached = np.array([term.reached(verdict.z) for term in shares])
        overstated = (high if verdict.unbounded else verdict.z[levels]) - reached
        if overstated.max() <= tolerances.FEASIBLE:
            return verdict._replace(work=done, bound=-np.inf)
        pick, below, above = overstated.argmax(), high.copy(), low.copy()
        below[pick], above[pick] = reached[pick], max(reached[pick], low[pick]) + tolerances.FEASIBLE
        boxes += [(above, high), (low, below)]
    return Verdict(bound=target, work=done)
