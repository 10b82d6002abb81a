"""The exact side of a search: subproblems that confirm what the kernels propose, and the Program made at the best."""

from collections.abc import Sequence

import numpy as np

from ...convex.polish import Polisher
from ...convex.solve import solve_convex
from ...convex.subproblem import Solution
from ...model.answer import Status
from ...model.model import Model
from ...numerics import tolerances
from ...numerics.arrays import Array, padded
from ...numerics.tolerances import PENALTY
from ...runtime.run import Run
from ..starts import finish, projected, require_point
from .reduction import Reduction, reduced
from .task import Candidate, Outcome

_REMEMBERED = 12  # solutions at which an approximation takes tangents: more make it truer, and its pivots dearer
_RENEWAL = 12  # batches after which a Program that leaves something out is made anew: sooner sees more, and costs more


class Incumbent:
    """Solves the elastic model, in which missing a level is only costly, so that the way to feasibility is open."""

    def __init__(self, model: Model, run: Run, starts: Sequence[Array]) -> None:
        """Without starts it begins at the optimum of the convex part."""
        self.model, self.run, self.value = model, run, np.inf
        near = starts[0] if starts else None
        self.polisher = Polisher(model.derived(model.core.relaxed()).elastic(PENALTY), run.context, near)
        self.solutions: list[Solution] = []  # the best, and then the latest
        self.reduced: Reduction | None = None
        self.tied, self.binding = False, 0
        self.outdated, self.age, self.gain, self.exact = True, 0, 0.0, True
        for z in starts:
            self.confirm(z)
        if not starts:
            self.solutions = [relaxed] if (relaxed := solve_convex(model.relaxation(), run.context)).found else []
        elif not self.solutions and model.core.integer.any():  # the relaxation is a place to begin, but no incumbent
            loose = Polisher(self.polisher.model, run.context, near).polish(starts[0], rounds=1)
            self.solutions = [loose] if loose is not None and loose.found else []
        if not self.solutions:  # any point of the core will do to begin with
            self.solutions.append(
                projected(model, run.context, padded(np.zeros(0) if near is None else near, model.core.size))
            )
            require_point(self.solutions[0], run)

    def points(self) -> list[Array]:
        return [solution.z[: self.model.core.size] for solution in self.solutions]

    def reduction(self, elite: list[Candidate]) -> Reduction | None:
        """The Program for the next batch. None if there is nothing to search."""
        if self.outdated:
            points = np.array([each.z for each in elite])
            self.reduced, self.outdated = reduced(self.model, self.solutions, points, self.run.rng), False
            if self.reduced is not None:
                self.gain, self.exact = self.reduced.gain, self.reduced.exact
        return self.reduced

    def consider(self, outcome: Outcome) -> tuple[bool, Outcome]:
        """Solve a batch's best point exactly if it promises a gain.

        Returns whether there was one, and the outcome without claims that were not confirmed.
        """
        self.age += 1
        self.outdated |= self.age % _RENEWAL == 0 and not self.exact
        needed = self.value - self.gain
        if not outcome.candidates or outcome.candidates[0].value >= needed:
            return False, outcome
        best, *others = outcome.candidates
        solution = self.confirm(best.z)
        if solution is not None:
            best = best._replace(value=solution.value, z=solution.z[: self.model.core.size])
            self.outdated = not self.exact
        else:
            best = best._replace(value=self.value + self.gain)
        others = [each._replace(value=max(each.value, self.value + self.gain)) for each in others]
        return self.value < needed, outcome._replace(candidates=[best, *others])

    def confirm(self, z: Array) -> Solution | None:
        """Solve exactly without the worst scenarios at `z`, and offer that to the run. None if there is nothing new."""
        columns = np.flatnonzero(self.model.core.integer)
        whole = np.round(z[columns]) + 0.0
        if np.abs(z[columns] - whole).max(initial=0.0) > 0.01:
            return None
        solution = self.polisher.polish(z, rounds=1, fixed=(columns, whole))
        if solution is not None and solution.status is Status.UNBOUNDED:
            finish(self.model, self.run, z)
        if solution is None or not solution.found:
            return None
        self.run.offer(solution.z, solution.answer)
        better = solution.value < self.value - tolerances.OBJECTIVE
        self.solutions.insert(0 if better else 1, solution)
        del self.solutions[_REMEMBERED:]
        if better:
            self.value = solution.value
            self._count_ties(solution)
        return solution

    def _count_ties(self, best: Solution) -> None:
        """The most scenarios of one term that bind. Where most of them do, the point is no evidence of anything."""
        levels = (best.z[tail.level] for tail in self.polisher.model.tails)
        ties = [np.abs(values - level) < tolerances.TIE for values, level in zip(best.outcomes, levels)]
        self.tied = any(each.mean() > 0.5 for each in ties)
        self.binding = 0 if self.tied else int(max(map(np.count_nonzero, ties), default=0))
