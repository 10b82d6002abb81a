"""The default search on a model that optimises a probability."""

import numpy as np

from ..model.model import Model
from ..model.terms import Share
from ..numerics.arrays import Array
from ..steps.nesting import LIGHT, Improve, below
from ..steps.run import Run
from ..steps.starts import finish


def over_shares(model: Model, run: Run, share: float, improve: Improve) -> None:
    """A pattern search over the probabilities. At fixed probabilities they are chance constraints."""
    terms = model.of(Share)

    def reached(z: Array) -> Array:
        return np.array([term.reached(z) for term in terms])

    def attempt(kept: Array, starts: list[Array]) -> bool:
        best, kept = run.best, np.clip(kept, model.core.lower[[term.level for term in terms]], 1)
        for z in below(improve, model.with_shares(kept, kept), run, starts, share * LIGHT)[:1]:
            with run.branch(model.with_shares(reached(z), reached(z)), restriction=True) as child:
                finish(child.model, child, z)  # a miss may still have kept more than the incumbent
        run.check()
        return run.best is not best

    for z in run.starts:
        attempt(reached(z), [z])
    for kept in (0.5, 0.9, 1.0):
        attempt(np.full(len(terms), kept), [])
    step, finest = 0.1, min(term.probs.min() for term in terms)
    # Keeping less cannot help when the probabilities are all there is to the objective.
    directions = (
        (1,)
        if np.count_nonzero(model.core.cost) == 1 and model.core.cost[terms[0].level] and model.core.quadratic is None
        else (1, -1)
    )
    while run.best is not None and step > max(finest, 1e-5) / 2:
        moves = (sign * max(step, finest) * axis for axis in np.eye(len(terms)) for sign in directions)
        if not any(attempt(reached(run.best.z) + move, [run.best.z]) for move in moves):
            step /= 2
