"""Local search over which scenarios are dropped: polish, and swaps."""

from collections.abc import Iterable

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..model.model import Model
from ..subproblems.backend import Context
from ..subproblems.subproblem import Solution, Subproblem, padded


class LocalSearch:
    """Moves between dropped sets on one warm subproblem. Remembers the sets that it has tried."""

    def __init__(self, model: Model, context: Context, near: Array | None, tried: Iterable[int] = ()) -> None:
        self.model, self.subproblem, self.tried = model, Subproblem(model, context, near), set(tried)

    def worst(self, outcomes: list[Array]) -> list[Array]:
        return [tail.worst(values) for tail, values in zip(self.model.tails, outcomes)]

    def polish(self, z: Array, cutoff: float = np.inf) -> Solution | None:
        """Drop the worst scenarios at `z`, solve for the rest, and repeat. None if that set was tried before."""
        z = padded(z, self.model.core.size)
        return self._descend([tail.outcomes.values(z) for tail in self.model.tails], z, cutoff)

    def _descend(self, outcomes: list[Array], near: Array | None, cutoff: float) -> Solution | None:
        best = None
        while (key := _key(dropped := self.worst(outcomes))) not in self.tried:
            self.tried.add(key)
            solution = self.subproblem.solve(dropped, near, cutoff - tolerances.OBJECTIVE)
            if not solution.found:
                return best or solution
            best, outcomes, near, cutoff = solution, solution.outcomes, None, solution.value
        return best

    def swap(self, best: Solution, solves: float) -> Solution:
        """Release each binding scenario in turn and choose the worst afresh, while that gains and solves remain."""
        last = self.subproblem.solves + solves
        failed: set[tuple[int, int]] = set()
        while self.subproblem.solves < last:
            dropped = self.worst(best.outcomes)
            for tail, scenario in best.binding():
                if (tail, scenario) in failed or self.model.tails[tail].convex or self.subproblem.solves >= last:
                    continue
                failed.add((tail, scenario))
                wider = [mask.copy() for mask in dropped]
                wider[tail][scenario] = True
                released = self.subproblem.solve(wider, cutoff=best.value - tolerances.OBJECTIVE)
                better = self._descend(released.outcomes, None, best.value) if released.found else None
                if better is not None and better.found:
                    best = better
                    break
            else:
                break
        return best


def _key(dropped: list[Array]) -> int:
    return hash(tuple(np.flatnonzero(np.concatenate([np.zeros(0), *dropped])).tolist()))
