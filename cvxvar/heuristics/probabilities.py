"""The default search on a model that optimises a probability."""

import numpy as np

from ..model.model import Model
from ..numerics.arrays import Array
from ..runtime.run import Run
from ..terms.probability import EventProbability, with_probabilities
from .heuristic import LIGHT, Heuristic, Improve, search_related
from .restrictions import restrict
from .tails import refine_tails

_INTEGER = 0.4  # of each search where there are integers, whose moves are dear: more make each surer, and all slower


def _search(model: Model, run: Run, share: float, improve: Improve) -> None:
    """A pattern search over the probabilities. At fixed probabilities they are chance constraints."""
    terms = model.of(EventProbability)
    share *= LIGHT * (_INTEGER if model.core.integer.any() else 1)

    def reached(z: Array) -> Array:
        return np.array([term.reached(z) for term in terms])

    def attempt(kept: Array, starts: list[Array]) -> bool:
        best, kept = run.best, np.clip(kept, model.core.lower[[term.level for term in terms]], 1)
        for z in search_related(improve, with_probabilities(model, kept, kept), run, starts, share)[:1]:
            restrict(model, run, z, 3)  # a miss may still have kept more than the incumbent
        run.check()
        return run.best is not best

    for z in run.starts:
        attempt(reached(z), [z])
    # Keeping less cannot help when one probability is all there is to the objective.
    core = model.core
    alone = np.count_nonzero(core.cost) == 1 and core.cost[terms[0].level] and core.quadratic is None
    for kept in (0.5, 0.9, 1.0):
        attempt(np.full(len(terms), kept), [])
        if alone and run.value < np.inf and run.best is not None and reached(run.best.z)[0] < kept:
            break
    step, finest = 0.1, min(term.resolution for term in terms)
    directions = (1,) if alone else (1, -1)
    while run.best is not None and step > max(finest, 1e-5) / 2:
        moves = (sign * max(step, finest) * axis for axis in np.eye(len(terms)) for sign in directions)
        if not any(attempt(reached(run.best.z) + move, [run.best.z]) for move in moves):
            step = max(step / 4, finest) if alone and step > finest else step / 2


def _refine(model: Model, run: Run, z: Array) -> None:
    if (restricted := model.restriction(z)) is not None:
        with run.branch(restricted[0], restriction=True) as child:
            refine_tails(child.model, child, restricted[1])


PROBABILITIES = Heuristic("pattern search", lambda model: bool(model.of(EventProbability)), _search, _refine)
