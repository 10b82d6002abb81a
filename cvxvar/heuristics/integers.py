"""The default search on a model with integer variables."""

from dataclasses import replace

import numpy as np

from ..convex.cvar_restriction import solve_restriction
from ..convex.polish import Polisher
from ..model.answer import Status
from ..model.model import Model
from ..model.presolve import switches, with_big_ms_cut
from ..numerics.arrays import Array
from ..numerics.tolerances import PENALTY
from ..runtime.run import Run
from .dense.effort import Effort
from .dense.engine import search
from .heuristic import Heuristic, Improve, search_related
from .starts import cvar_start, elastic_start, finish

_BIG_MS = 16.0, 4096.0  # scaled; the search cuts larger ones to these in turn: small ones guide it, and may cut much
_RESTRICTION_NODES = 300, 3000, 30_000  # for the CVaR restriction, in turn until there is a point
_NODES = 30  # for the last polish by a MILP: more find a little more, and can cost as much as the whole search


def _search(model: Model, run: Run, share: float, improve: Improve) -> list[Array]:
    """The engine rounds and exchanges the integers itself. A MILP has the last word on the best dropped set."""
    for big_m in _BIG_MS if model.core.huge_big_m.any() else ():
        core = model.core
        needed = np.where(core.huge_big_m, big_m * core.continuous_sizes, np.inf)[core.rows.owners[switches(core)]]
        if not (narrow := with_big_ms_cut(core, needed)).huge_big_m.any():
            points = search_related(improve, model.derived(narrow), run, run.starts, share)
            if run.value < np.inf:
                return points
    relaxed = model.derived(model.core.relaxed())
    points = search(
        model, run, [*run.starts, elastic_start(relaxed, run)], Effort.of(model, run.options.restarts, share)
    )
    if model.core.linear or run.value == np.inf:
        z = points[0] if run.value == np.inf or run.best is None else run.best.z
        polished = Polisher(model.elastic(PENALTY), replace(run.context, nodes=_NODES), z).polish(z, rounds=2)
        if polished is not None and polished.found:
            run.offer(polished.z)
    # The CVaR restriction is a MILP of its own, which is solved only if its relaxation beats the incumbent.
    outliers = [tail.outliers for tail in model.tails]
    bound = solve_restriction(relaxed, run.context, outliers).bound
    promising = run.best is None or bound < run.value
    if promising or (run.value == np.inf and share >= 1):  # its nearest miss may still meet the VaR
        for nodes in _RESTRICTION_NODES if promising else _RESTRICTION_NODES[:1]:
            solution = solve_restriction(model.elastic(PENALTY), replace(run.context, nodes=nodes), outliers)
            if solution.found:
                run.offer(solution.z)
            if run.value < np.inf or solution.status not in (Status.STOPPED, Status.FEASIBLE):
                break
        if promising and run.value == np.inf and solution.status is not Status.STOPPED:
            cvar_start(model, run)
    return points if run.best is None else [run.best.z, *points[1:]]


INTEGERS = Heuristic("rounding", lambda model: model.only_tails and bool(model.core.integer.any()), _search, finish)
