"""A target as a MILP, in HiGHS or a named solver, for linear cores on which valid big-Ms can be derived."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..convex.cold_start import with_integers_at
from ..convex.external import Named, takes_integers
from ..convex.highs import BRISK, Highs
from ..convex.subproblem import Solution, Subproblem
from ..model.answer import Answer, Status
from ..model.core import Core, Rows
from ..model.model import Model
from ..model.outcomes import Affine
from ..model.pieces import Pieces
from ..numerics import tolerances
from ..numerics.arrays import Array, dense, padded
from ..runtime.context import Context, SolverFailure, Work
from ..runtime.run import Run
from ..terms.tail import Tail
from .big_m import shortfalls
from .bound import Bound, Decide, Verdict, conflict_leaves
from .narrowing import narrowed

# The search has already found the point, and these trees are wide and cheap: spend the time on nodes.
LEAN: dict[str, Any] = BRISK | {
    "mip_heuristic_effort": 0.0,
    **{f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")},
    "mip_detect_symmetry": False,
}
SMALL = 3e4  # leaves of a tree of conflicts, up to which its exact subproblems beat the MILP
MOST_NODES = 1_000_000  # HiGHS keeps its open nodes, so past this the depth-first tree takes over
LARGEST_M = 1e5  # scaled; beyond it the integrality tolerance times M would blur the levels
_LARGEST_TABLE = 2e6  # coefficients; HiGHS cannot keep a time limit while it sets up a larger MILP


def is_linear(model: Model) -> bool:
    """Whether the model can be written out as a MILP."""
    if not (model.core.linear and all(term.linear for term in model.terms)) or model.core.huge_big_m.any():
        return False
    return sum(_coefficients(term) for term in model.terms) <= _LARGEST_TABLE


def _coefficients(term: Any) -> int:
    mixed = term.is_tail and term.only_offsets_vary
    return 6 * term.outcomes.width * term.most_dropped if mixed else term.outcomes.matrix.size


def _by_milp(model: Model, context: Context, target: float, near: Array | None, gap: float | None) -> Verdict | None:
    """None where some M cannot be derived. With a `gap` it looks for the best point, and else for any."""
    core = narrowed(model, context, target, gap is None)
    if core is None:
        return Verdict(bound=target)
    depths = {id(tail): shortfalls(tail, core, near) for tail in model.tails if not tail.only_offsets_vary}
    if any(depth.max() > LARGEST_M for depth in depths.values()):
        return None
    context.work.done += sum(depth.size for depth in depths.values()) / 20
    # The MILP of the scenarios that are likeliest to fail is a relaxation, and seldom a weaker one.
    breadth, near = 1.0, near if gap is None else None
    while True:
        listed = {id(t): _likeliest(t, depths[id(t)], near, breadth) for t in model.tails if id(t) in depths}
        verdict = _branch(model, core, listed, context, target, gap)
        if verdict is None:
            return None
        if verdict.z is None or not any(
            _overlooked(t, listed[id(t)], verdict.z) for t in model.tails if id(t) in depths
        ):
            return verdict
        breadth *= 2


def _likeliest(tail: Tail, depth: Array, near: Array | None, breadth: float) -> Array:
    """The depths, with NaN for the scenarios that are left out."""
    if near is None:
        return depth
    deepest = depth.max(axis=1)
    risky = np.flatnonzero(deepest > -tolerances.SOLVER)
    order = risky[np.argsort(tail.outcomes.values(near)[risky] - deepest[risky] / 2)]
    depth = depth.copy()
    depth[order[int(breadth * (5 * tail.most_dropped + 2.5 * len(tail.outcomes.columns))) :]] = np.nan
    return depth


def _overlooked(tail: Tail, depth: Array, z: Array) -> bool:
    """Whether the point misses the level, and does so in a scenario that was left out."""
    missed = tail.outcomes.values(z) < z[tail.level] - 10 * tolerances.FEASIBLE
    return bool(np.isnan(depth[missed]).any()) and not tail.allows(missed)


def formulated(model: Model, core: Core, depths: dict[int, Array], near: Array | None) -> tuple[Core, Array | None]:
    """The MILP on this core, with big-Ms for the tails that have `depths`. Also the integers that the point has."""
    start = np.zeros(core.size) if near is None else near[: core.size]
    for term in model.terms:
        core = core if term.is_tail else term.written_out(core)
    for tail in model.tails:
        core, drops = _with_big_m(core, tail, depths[id(tail)]) if id(tail) in depths else _with_mixing(core, tail)
        start = padded(start, core.size).copy()
        start[drops[(drops >= 0) & tail.worst(tail.outcomes.values(start))]] = 1
    return core, None if near is None else start


def _branch(
    model: Model, core: Core, depths: dict[int, Array], context: Context, target: float, gap: float | None
) -> Verdict | None:
    size, core = core.size, formulated(model, core, depths, None)[0]
    counts = (bool(depths) and target < np.inf and gap is None) or not core.cost.any()
    if counts:  # with the target as a row, counting dropped scenarios guides the branching better than the objective
        core = core.with_cost((core.integer & (np.arange(core.size) >= size)).astype(float))
    options = LEAN | ({"mip_max_improving_sols": 1} if counts else {"mip_rel_gap": gap or tolerances.FEASIBLE})
    named = takes_integers(context) and target < np.inf  # infeasibility needs more than one solver's word
    solver = Named(core, context) if named else Highs(core, context, target == np.inf, **options)
    answer = solver.solve(MOST_NODES)
    while answer.found and (rows := _broken(model, depths, answer.z)):
        solver.add_rows(Rows.stack(rows))
        answer = solver.solve(MOST_NODES)
    return verdict_of(answer._replace(bound=-np.inf) if counts else answer, size, target)


def verdict_of(answer: Answer, size: int, target: float) -> Verdict | None:
    if answer.status is Status.INFEASIBLE:
        return Verdict(bound=target)
    if answer.status is Status.FAILED:
        raise SolverFailure("the MILP of the proof could not be solved")
    if answer.status is Status.UNBOUNDED:
        return None
    return Verdict(answer.z[:size] if answer.found else None, min(answer.bound, target))


def _broken(model: Model, depths: dict[int, Array], z: Array) -> list[Rows]:
    """Rows that were screened out because every feasible point meets them, but that this point does not."""
    rows = []
    for tail in model.tails:
        if id(tail) in depths and isinstance(tail.outcomes, Affine):
            missed = tail.outcomes.entries(z) < z[tail.level] - 10 * tolerances.FEASIBLE
            if (entries := np.flatnonzero(missed & (depths[id(tail)] <= -tolerances.SOLVER))).size:
                rows.append(tail.outcomes.rows(entries).at_least(tail.level))
    return rows


def _with_big_m(core: Core, tail: Tail, depth: Array) -> tuple[Core, Array]:
    """Entries that can never fall below the level vanish."""
    assert isinstance(tail.outcomes, Affine)
    risky = np.flatnonzero(depth.ravel() > -tolerances.SOLVER)
    pieces = tail.outcomes.rows(risky)
    core, drops = tail.with_drops(core, np.unique(pieces.scenarios))
    relief = depth.ravel()[risky] + tolerances.SEPARATION
    rows = pieces.at_least(tail.level).plus(drops[pieces.scenarios], relief)
    chains = _chains(pieces, drops[pieces.scenarios], relief, tail.level) if tail.outcomes.simple else []
    return core.with_rows(rows, *chains), drops


def _chains(pieces: Pieces, drops: Array, relief: Array, level: int) -> list[Rows]:
    """Scenarios that differ only in their right-hand sides fail in order, each waiving the step down to the next."""
    if not 0 < np.prod(pieces.block.shape) <= _LARGEST_TABLE:
        return []
    _, groups, counts = np.unique(dense(pieces.block), axis=0, return_inverse=True, return_counts=True)
    rows = []
    for group in np.flatnonzero(counts > 2):
        own = np.flatnonzero(groups.ravel() == group)
        own = own[np.argsort(pieces.offset[own], kind="stable")]
        top, steps = pieces.select(own[:1]).at_least(level), np.append(np.diff(pieces.offset[own]), relief[own[-1]])
        rows.append(Rows.of(np.append(top.columns, drops[own]), np.append(top.values, steps), top.lower))
        rows.append(Rows.single(drops[own[:-1]], 1.0, 0.0).plus(drops[own[1:]], -1.0))
    return rows


def _with_mixing(core: Core, tail: Tail) -> tuple[Core, Array]:
    """The extended mixing formulation of Luedtke, Ahmed and Nemhauser, for random right-hand sides.

    Each entry's demands are sorted. A relief column waives the step down to the next demand, and only if the reliefs
    before it are taken and its scenario is dropped.
    """
    outcomes = tail.outcomes
    assert isinstance(outcomes, Affine)
    offsets = outcomes.offset.reshape(-1, outcomes.width)
    splits = [tail.split(column) for column in offsets.T]
    core, drops = tail.with_drops(core, np.unique(np.concatenate([worst for worst, _ in splits])))
    rows, size = [], core.size
    for entry, (worst, edge) in enumerate(splits):
        demands, reliefs = np.append(worst, edge), size + np.arange(len(worst))
        size += len(worst)
        top = outcomes.rows(demands[:1] * outcomes.width + entry).at_least(tail.level)
        rows.append(
            Rows.of(np.append(top.columns, reliefs), np.append(top.values, np.diff(offsets[demands, entry])), top.lower)
        )
        greater, lesser = np.append(drops[worst], reliefs[:-1]), np.append(reliefs, reliefs[1:])
        rows.append(Rows.single(greater, 1.0, 0.0).plus(lesser, -1.0))
    return core.with_columns(size - core.size, 0.0, 1.0).with_rows(*rows), drops


def only_mixing(model: Model) -> bool:
    """Whether the model is linear and all its randomness is in right-hand sides."""
    return is_linear(model) and all(tail.only_offsets_vary for tail in model.tails)


def is_named(model: Model, run: Run) -> bool:
    """Whether targets go to the user's own solver. Its nodes cannot be limited, so a proof must have been asked for."""
    asked = run.options.algorithm == "bnb" or run.options.time_limit is not None
    return asked and takes_integers(run.context) and is_linear(model)


def _decide(model: Model, run: Run, target: float, decide: Decide) -> Verdict | None:
    worthwhile = conflict_leaves(model, run.near_in(model)) > SMALL
    if not (worthwhile or run.by_milp or model.core.integer.any() or is_named(model, run)):
        return None
    context = run.context if is_named(model, run) else replace(run.context, solver=None)
    verdict = _by_milp(model, context, target, run.near_in(model), run.options.gap / 4 if run.by_milp else None)
    if verdict is None or verdict.z is None:
        unfinished = verdict is not None and verdict.bound < target and run.context.work.left > 0 and not run.by_milp
        return None if unfinished else verdict
    # A point that only the MILP's tolerances admit decides nothing.
    solution = _solved_again(model, replace(run.context, work=Work()), verdict.z)
    return (
        verdict._replace(z=solution.z) if solution.found and solution.value <= target + tolerances.OBJECTIVE else None
    )


def _solved_again(model: Model, context: Context, z: Array) -> Solution:
    """With the integers as they are, and without the scenarios that the point misses."""
    core, dropped = with_integers_at(model.core, np.round(z[model.core.integer])), []
    for tail in model.tails:
        values = tail.outcomes.values(z)
        missed = values < z[tail.level] - 10 * tolerances.FEASIBLE
        dropped.append(missed if tail.allows(missed) else tail.worst(values))
        core = core.with_rows(*tail.instead(dropped[-1]))
        if (counted := tail.counted(dropped[-1])) is not None:
            core = core.with_bounds(counted[0], upper=min(counted[1], core.upper[counted[0]]))
    return Subproblem(model.derived(core), context, z).solve(dropped, z)


def _by_mixing(model: Model, run: Run, target: float, decide: Decide) -> Verdict | None:
    """With integers of its own the MILP is the best search too, so it keeps its heuristics and the incumbent."""
    if not model.core.integer.any() or is_named(model, run) or run.value == np.inf:
        return _decide(model, run, target, decide)
    core, start = formulated(model, model.capped().core, {}, run.near_in(model))
    solver = Highs(core, replace(run.context, solver=None), **BRISK, mip_abs_gap=(run.value - run.target) / 2)
    solver.start = start
    verdict = verdict_of(answer := solver.solve(MOST_NODES), model.core.size, target)
    return verdict if verdict is None or answer.value < target else verdict._replace(z=None)


MILP = Bound("big-M MILP", lambda model, run: is_linear(model), _decide, milp=True)
MIXING = Bound(
    "mixing MILP", lambda model, run: only_mixing(model), _by_mixing, lambda model, z: 1.0, steady=True, milp=True
)
