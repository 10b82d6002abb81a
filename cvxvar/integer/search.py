"""The default search on a model with integer variables."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..model.model import Model
from ..run import Run
from ..steps.nesting import LIGHT, ROUNDS, Improve, below
from ..steps.starts import cvar_start
from ..subproblems.polish import Polisher
from ..subproblems.restriction import PENALTY, solve_restriction

_NODES = 30  # for a mixed-integer polish: more find better points, and cost a tree each


def over_integers(model: Model, run: Run, share: float, improve: Improve) -> None:
    """Alternate between a mixed-integer solve for one dropped set, and the search with the integers fixed."""
    core, columns = model.core, np.flatnonzero(model.core.integer)
    relaxed = below(improve, model.but(core.relaxed()), run, run.starts, share * LIGHT, restriction=False)
    elastic, limited, seen = model.elastic(PENALTY), replace(run.context, nodes=_NODES), set[bytes]()

    def alternate(z: Array, whole: bool) -> None:
        for _ in range(ROUNDS):
            if not whole:
                if (solution := Polisher(elastic, limited, z).polish(z)) is None or not solution.found:
                    return
                z = solution.z
                run.offer(z)
            values, whole = np.round(z[columns]) + 0.0, False
            if values.tobytes() in seen:
                return
            seen.add(values.tobytes())
            fixed = model.but(core.relaxed().with_bounds(columns, values, values))
            z = [*below(improve, fixed, run, [z], share * LIGHT), z][0]
            run.check()

    for z in [*run.starts, *relaxed[:2]]:
        alternate(z, whole=False)
    # The CVaR restriction is a MILP of its own, which is solved in full only if its relaxation beats the incumbent.
    if solve_restriction(model.but(core.relaxed()), run.context).bound < run.value or run.value == np.inf:
        alternate(cvar_start(model, run), whole=True)
    elif (solution := solve_restriction(elastic, limited)).found:
        run.offer(solution.z)
        alternate(solution.z[: core.size], whole=True)
