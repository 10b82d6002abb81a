"""The default search on a model with a worst-case VaR."""

import numpy as np

from ..model.model import Model, Term
from ..model.robust import RobustVar
from ..numerics.arrays import Array
from ..steps.nesting import Improve, below
from ..steps.run import Run
from ..steps.starts import cvar_start, random_point
from ..subproblems.polish import Polisher
from ..subproblems.restriction import PENALTY, tight_at

_DETOURS = 6  # random starts: more find other local optima, at three restrictions each


def over_balls(model: Model, run: Run, share: float, improve: Improve) -> None:
    """Convex restrictions from the worst-case CVaR on, then from what the search finds on a nominal stand-in."""
    for z in [cvar_start(model, run), *run.starts]:
        restrict(model, run, z, 30)
    if (best := run.best) is None:
        return
    core, tails = model.core, list[Term]()
    for term in model.of(RobustVar):
        core, tail = term.surrogate(core, best.z)
        tails.append(tail)
    proposals = below(
        improve, model.but(core, without=(RobustVar,), adding=tuple(tails)), run, [best.z], share / 2, restriction=False
    )
    small = all(term.outcomes.count <= 500 for term in model.of(RobustVar))
    for z in proposals[: 8 if small else 2]:
        restrict(model, run, z, 10 if small else 3)
    assert run.best is not None
    # The stand-in ignores the box and holds only near its point, so also start between the best and random points.
    for _ in range(min((run.options.restarts or _DETOURS + 1) - 1, _DETOURS) if small else 0):
        restrict(model, run, run.best.z + run.rng.random() * (random_point(model, run) - run.best.z), 3)
    restrict(model, run, run.best.z, 30)


def restrict(model: Model, run: Run, z: Array, steps: int) -> None:
    """Drop what lies under each worst VaR, solve the convex rest, and repeat while that gains."""
    elastic, value = model.elastic(PENALTY), np.inf
    for _ in range(steps):
        run.check()
        convex, z = tight_at(elastic, z[: model.core.size])
        solution = Polisher(convex, run.context, z).polish(z)
        if solution is None or not solution.found or solution.value > value - 1e-6:
            return
        z, value = solution.z.copy(), solution.value
        run.offer(z)
