"""The default search on a model with integer variables."""

from dataclasses import replace

import numpy as np

from ..lowering.limits import switches, with_big_ms_cut
from ..model.model import Model
from ..numerics.arrays import Array
from ..search.effort import Effort
from ..search.engine import search
from ..steps.nesting import below
from ..steps.run import Run
from ..steps.starts import cvar_start, elastic_start
from ..subproblems.polish import Polisher
from ..subproblems.restriction import PENALTY, solve_restriction

_BIG_MS = (
    16.0,
    4096.0,
)  # scaled; the search cuts larger ones to these in turn: small ones guide it, and may cut too much
_NODES = 30  # for the last polish by a MILP: more find a little more, and can cost as much as the whole search


def over_integers(model: Model, run: Run, share: float) -> list[Array]:
    """The engine rounds and exchanges the integers itself. A MILP has the last word on the best dropped set."""
    for big_m in _BIG_MS if model.core.leaky.any() else ():
        core = model.core
        needed = np.where(core.leaky, big_m * core.continuous_sizes, np.inf)[core.rows.owners[switches(core)]]
        if not (narrow := with_big_ms_cut(core, needed)).leaky.any():
            points = below(over_integers, model.but(narrow), run, run.starts, share)
            if run.value < np.inf:
                return points
    relaxed = model.but(model.core.relaxed())
    points = search(
        model, run, [*run.starts, elastic_start(relaxed, run)], Effort.of(model, run.options.restarts, share)
    )
    if model.core.linear or run.value == np.inf:
        z = points[0] if run.value == np.inf or run.best is None else run.best.z
        solution = Polisher(model.elastic(PENALTY), replace(run.context, nodes=_NODES), z).polish(z, rounds=2)
        if solution is not None and solution.found:
            run.offer(solution.z)
    # The CVaR restriction is a MILP of its own, which is solved only if its relaxation beats the incumbent.
    if (
        run.value == np.inf
        or solve_restriction(relaxed, run.context, [tail.disasters for tail in model.tails]).bound < run.value
    ):
        cvar_start(model, run)
    return points if run.best is None else [run.best.z, *points[1:]]
