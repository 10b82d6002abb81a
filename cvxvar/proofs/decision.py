"""Decides whether a target can be beaten, by whichever kind of branching suits the model."""

import numpy as np

from ..model.caps import capped
from ..model.core import Rows
from ..model.curves import Curve
from ..model.model import Model
from ..model.robust import RobustVar
from ..model.smoothed import Smoothed
from ..model.terms import Share
from ..numerics import tolerances
from ..numerics.arrays import Array
from ..search.effort import log_choices
from ..steps.run import Run
from ..subproblems.backend import Context
from ..subproblems.external import takes_integers
from ..subproblems.polish import Polisher
from .compiled import decide_compiled, suits
from .conflicts import ConflictTree
from .disjunction import expanded
from .milp import decide_by_milp, is_linear, only_mixing
from .ranges import Ranges
from .verdict import Verdict

TINY = 100  # a tree size up to which the compiled tree is not worth setting up
SMALL = 3e4  # one up to which exact subproblems beat the MILP, and a proof is worth trying by default
FEW_SOLVES = 45  # subproblems that cost less than it takes to set up a MILP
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


def decide(model: Model, run: Run, target: float, work: float, compiled: bool) -> Verdict:
    """Whether a feasible point beats the target. It may give up after this much work.

    The `compiled` tree is far faster, but a solve that was not asked for a proof should not have to load it.
    """
    context, near = run.context, None if run.best is None else run.best.z
    if model.of(Share):
        return _over_shares(model, run, target, work, compiled)
    model = expanded(model) if model.of(RobustVar) else model
    size, named = tree_size(model, near), takes_integers(context) and compiled
    if compiled and size > TINY and suits(model) and not (is_linear(model) and (named or only_mixing(model))):
        verdict = decide_compiled(model, run, target, near, work)
        if verdict is not None:
            return verdict
    if is_linear(model) and ((work > FEW_SOLVES and size > SMALL) or model.core.integer.any() or named):
        verdict = decide_by_milp(model, context, target, near, int(min(work, _MILP_NODES)))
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


def _over_shares(model: Model, run: Run, target: float, work: float, compiled: bool) -> Verdict:
    """Branch on the probabilities. Keeping the least of a range while counting the most of it is a relaxation."""
    shares, core, done = model.of(Share), capped(model).core, 0
    if target < np.inf and core.quadratic is None:
        core = core.with_rows(Rows.of(np.arange(core.size), core.cost, -np.inf, target - core.constant))
    ranges, levels = Ranges(model.but(core), run.context), [term.level for term in shares]
    lowest = np.array([max(ranges.lowest(level), core.lower[level], 0.0) for level in levels])
    boxes = [(lowest, core.upper[levels])]
    while boxes:
        low, high = boxes.pop()
        if (low > high + tolerances.MASS).any():
            continue
        verdict = decide(model.with_shares(low, high), run, target, max(work - done, 1), compiled)
        done += verdict.work + 1
        if verdict.unbounded:  # the relaxation's ray proves nothing unless it also holds at the top of the range
            exact = decide(model.with_shares(high, high), run, target, work, compiled)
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
