"""The default search on a model with integer variables."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..model.model import Model
from ..run import Run
from ..search.effort import Effort
from ..search.engine import search
from ..steps.starts import cvar_start, elastic_start
from ..subproblems.polish import Polisher
from ..subproblems.restriction import PENALTY, solve_restriction

_NODES = 30  # for the last polish by a MILP: more find a little more, and can cost as much as the whole search


def over_integers(model: Model, run: Run, share: float) -> list[Array]:
    """The engine rounds and exchanges the integers itself. A MILP has the last word on the best dropped set."""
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
    if run.value == np.inf or solve_restriction(relaxed, run.context).bound < run.value:
        cvar_start(model, run)
    return points if run.best is None else [run.best.z, *points[1:]]
