"""A target as a MILP, in HiGHS or a named solver, for linear cores on which valid big-Ms can be derived."""

from typing import Any

import numpy as np

from ..model.core import Core, Rows
from ..model.model import Model
from ..model.outcomes import Affine
from ..model.terms import Hinge, Tail
from ..numerics import tolerances
from ..numerics.arrays import Array
from ..subproblems.backend import Context, SolverFailure, Status
from ..subproblems.external import Named, takes_integers
from ..subproblems.highs import Highs
from .big_m import shortfalls
from .narrowing import mixes, narrowed
from .verdict import Verdict

# The search has already found the point, and these trees are wide and cheap: spend the time on nodes.
_OPTIONS: dict[str, Any] = {
    "mip_heuristic_effort": 0.0,
    **{f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")},
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_detect_symmetry": False,
}
_LARGEST_M = 1e5  # scaled; beyond it the integrality tolerance times M would blur the levels
_LARGEST_TABLE = 2e6  # coefficients; HiGHS cannot keep a time limit while it sets up a larger MILP


def is_linear(model: Model) -> bool:
    """Whether the model can be written out as a MILP."""
    terms = [term for term in model.terms if type(term) in (Tail, Hinge) and isinstance(term, Tail | Hinge)]
    tables = [term.outcomes for term in terms if isinstance(term.outcomes, Affine)]
    return (
        model.core.linear
        and not model.core.leaky.any()
        and len(tables) == len(model.terms)
        and sum(table.matrix.size for table in tables) <= _LARGEST_TABLE
    )


def decide_by_milp(model: Model, context: Context, target: float, near: Array | None, nodes: int) -> Verdict | None:
    """None where some M cannot be derived."""
    core = narrowed(model, context, target)
    if core is None:
        return Verdict(bound=target)
    depths = {id(tail): shortfalls(tail, core, near) for tail in model.tails if not mixes(tail)}
    if any(depth.max() > _LARGEST_M for depth in depths.values()):
        return None
    # The MILP of the scenarios that are likeliest to fail is a relaxation, and seldom a weaker one.
    breadth, work = 1.0, 0
    while True:
        listed = {id(t): _likeliest(t, depths[id(t)], near, breadth) for t in model.tails if id(t) in depths}
        verdict = _branch(model, core, listed, context, target, max(nodes - work, 1))
        if verdict is None:
            return None
        work += verdict.work
        if verdict.z is None or not any(
            _overlooked(t, listed[id(t)], verdict.z) for t in model.tails if id(t) in depths
        ):
            return verdict._replace(work=work)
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


def _branch(
    model: Model, core: Core, depths: dict[int, Array], context: Context, target: float, nodes: int
) -> Verdict | None:
    size, counting = core.size, np.zeros(0, dtype=int)
    for hinge in model.of(Hinge):
        core = _with_hinge(core, hinge)
    for tail in model.tails:
        first = core.size
        core = _with_big_m(core, tail, depths[id(tail)]) if id(tail) in depths else _with_mixing(core, tail)
        counting = np.append(counting, first + np.flatnonzero(core.integer[first:]))
    counts = (bool(depths) and target < np.inf) or not core.cost.any()
    if counts:  # with the target as a row, counting dropped scenarios guides the branching better than the objective
        core = core.with_cost(np.isin(np.arange(core.size), counting).astype(float))
    options = _OPTIONS | ({"mip_max_improving_sols": 1} if counts else {"mip_rel_gap": 1e-7})
    named = takes_integers(context) and target < np.inf  # infeasibility needs more than one solver's word
    solver = Named(core, context) if named else Highs(core, context, target == np.inf, **options)
    answer = solver.solve(nodes)
    while answer.found and (rows := _broken(model, depths, answer.z)):
        solver.add_rows(Rows.stack(rows))
        answer = solver.solve(nodes)
    work = solver.nodes
    if answer.status is Status.INFEASIBLE:
        return Verdict(bound=target, work=work)
    if answer.status is Status.FAILED:
        raise SolverFailure("the MILP of the proof could not be solved")
    if answer.status is Status.UNBOUNDED:
        return None
    return Verdict(answer.z[:size] if answer.found else None, -np.inf if counts else min(answer.bound, target), work)


def _broken(model: Model, depths: dict[int, Array], z: Array) -> list[Rows]:
    """Rows that were screened out because every feasible point meets them, but that this point does not."""
    rows = []
    for tail in model.tails:
        if id(tail) in depths and isinstance(tail.outcomes, Affine):
            missed = tail.outcomes.entries(z) < z[tail.level] - 10 * tolerances.FEASIBLE
            if (entries := np.flatnonzero(missed & (depths[id(tail)] <= -tolerances.SOLVER))).size:
                rows.append(tail.outcomes.rows(entries).at_least(tail.level))
    return rows


def _with_budget(core: Core, tail: Tail, scenarios: Array) -> tuple[Core, Array]:
    """A binary column for each of these scenarios, which is 1 if it is dropped."""
    columns = np.full(len(tail.probs), -1)
    columns[scenarios] = core.size + np.arange(len(scenarios))
    core = core.with_columns(len(scenarios), 0.0, (tail.probs[scenarios] <= tail.budget).astype(float))
    core.integer[columns[scenarios]] = True
    if np.ptp(tail.probs) <= 1e-15:
        return core.with_rows(Rows.of(columns[scenarios], np.ones(len(scenarios)), -np.inf, tail.most_dropped)), columns
    # The budget can lie a hair under a reachable mass, so the row is scaled for the hair to exceed HiGHS's tolerance.
    scale = 1e3 / max(tail.budget, tail.probs.min())
    return core.with_rows(
        Rows.of(columns[scenarios], scale * tail.probs[scenarios], -np.inf, scale * tail.budget)
    ), columns


def _with_big_m(core: Core, tail: Tail, depth: Array) -> Core:
    """Entries that can never fall below the level vanish."""
    assert isinstance(tail.outcomes, Affine)
    risky = np.flatnonzero(depth.ravel() > -tolerances.SOLVER)
    pieces = tail.outcomes.rows(risky)
    core, drops = _with_budget(core, tail, np.unique(pieces.scenarios))
    relief = depth.ravel()[risky] + tolerances.SEPARATION
    return core.with_rows(pieces.at_least(tail.level).plus(drops[pieces.scenarios], relief))


def _with_mixing(core: Core, tail: Tail) -> Core:
    """The extended mixing formulation of Luedtke, Ahmed and Nemhauser, for random right-hand sides.

    Each entry's demands are sorted. A relief column waives the step down to the next demand, and only if the reliefs
    before it are taken and its scenario is dropped.
    """
    outcomes = tail.outcomes
    assert isinstance(outcomes, Affine)
    offsets = outcomes.offset.reshape(-1, outcomes.width)
    splits = [tail.split(column) for column in offsets.T]
    core, drops = _with_budget(core, tail, np.unique(np.concatenate([worst for worst, _ in splits])))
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
    return core.with_columns(size - core.size, 0.0, 1.0).with_rows(*rows)


def _with_hinge(core: Core, hinge: Hinge) -> Core:
    assert isinstance(hinge.outcomes, Affine)
    excess = core.size + np.arange(hinge.outcomes.count)
    pieces = hinge.outcomes.rows(np.arange(len(hinge.outcomes.offset)))
    total = Rows.of(np.append(excess, hinge.total), np.append(-hinge.weights, 1.0), 0.0)
    return core.with_columns(len(excess), 0.0).with_rows(
        pieces.at_least(hinge.threshold).plus(excess[pieces.scenarios], 1.0), total
    )


def only_mixing(model: Model) -> bool:
    """Whether the model is linear and all its randomness is in right-hand sides."""
    return is_linear(model) and all(mixes(tail) for tail in model.tails)
