"""Successive restrictions: the search that any kind of term gets, as it needs only the term's restriction."""

import numpy as np

from ..convex.polish import Polisher
from ..model.model import Model
from ..numerics import tolerances
from ..numerics.arrays import Array
from ..numerics.tolerances import PENALTY
from ..runtime.run import Run
from .heuristic import LIGHT, Heuristic, Improve, search_related
from .starts import random_point, smooth_starts

_STEPS = 30  # at most: more finish slow descents
_STARTS = 4  # random ones: more find other local optima


def restrict(model: Model, run: Run, z: Array, steps: int = _STEPS) -> None:
    """Solve the convex model that is tight at the point, and repeat while that gains."""
    elastic, value = model.elastic(PENALTY), np.inf
    for _ in range(steps):
        run.check()
        if (restricted := elastic.restriction(z[: model.core.size])) is None:
            return
        solution = Polisher(restricted[0], run.context, restricted[1]).polish(restricted[1])
        if solution is None or not solution.found or solution.value > value - tolerances.CORE:
            return
        z, value = solution.z, solution.value
        run.offer(z)


def _search(model: Model, run: Run, share: float, improve: Improve) -> None:
    for z in [*smooth_starts(model, run), *(random_point(model, run) for _ in range(round(share * _STARTS)))]:
        restrict(model, run, z)
    if model.tails and run.best is not None and (restricted := model.restriction(run.best.z)) is not None:
        search_related(improve, restricted[0], run, [restricted[1]], share * LIGHT)


RESTRICTIONS = Heuristic("successive restrictions", lambda model: True, _search, restrict)
