"""The exact polish: drop the worst scenarios at a point, solve for the rest, and repeat."""

import numpy as np

from ..model.model import Model
from ..numerics import tolerances
from ..numerics.arrays import Array, padded
from ..runtime.context import Context
from .subproblem import Solution, Subproblem


class Polisher:
    """Polishes points on one warm subproblem. Remembers the dropped sets that it has tried."""

    def __init__(self, model: Model, context: Context, near: Array | None) -> None:
        self.model, self.subproblem, self.tried = model, Subproblem(model, context, near), set[int]()

    def polish(self, z: Array, rounds: float = np.inf, fixed: tuple[Array, Array] | None = None) -> Solution | None:
        """While that gains, for so many rounds at most. None if the worst scenarios at `z` were tried before.

        `fixed` are columns and values for them, which hold from now on.
        """
        values = () if fixed is None else tuple(fixed[1].tolist())
        if fixed is not None and values:
            self.subproblem.set_bounds(fixed[0], fixed[1], fixed[1])
        tails, best, cutoff = self.model.tails, None, np.inf
        near: Array | None = padded(z, self.model.core.size)
        outcomes = [tail.outcomes.values(padded(z, self.model.core.size)) for tail in tails]
        while rounds > 0:
            dropped = [tail.worst(each) for tail, each in zip(tails, outcomes)]
            key = hash((values, *np.flatnonzero(np.concatenate([np.zeros(0), *dropped])).tolist()))
            if key in self.tried:
                break
            self.tried.add(key)
            solution = self.subproblem.solve(dropped, near, cutoff - tolerances.OBJECTIVE)
            if not solution.found:
                return best or solution
            best, outcomes, near, cutoff, rounds = solution, solution.outcomes, None, solution.value, rounds - 1
        return best
