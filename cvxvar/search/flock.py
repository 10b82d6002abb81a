"""One flock of a generation: continuation from new starts, then polish and swaps. It can run in another process."""

import time
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..model.model import Model
from ..subproblems.backend import Context, OutOfTime, Status
from ..subproblems.subproblem import Solution
from .effort import Effort
from .local import LocalSearch
from .shortlist import Shortlist, can_shortlist
from .single import continued
from .swarm import Swarm, can_swarm
from .tournament import tournament

ELITE = 12  # points kept to breed from
_VETERANS = 4  # of the elite that enter each tournament
_WINNERS = 2  # of a tournament that get an exact solve


@dataclass(eq=False)
class Ground:
    """What all flocks of a search share."""

    model: Model
    elastic: Model
    origin: Array
    effort: Effort
    solver: str | None
    swarm: Swarm | None = None  # made where it is first used


class Flock(NamedTuple):
    elite: list[Array]
    fresh: bool
    pressures: Array | None
    tried: set[int]
    seed: int
    deadline: float  # on the wall clock, the only one that processes share


@dataclass
class Harvest:
    """Values and points of the elastic model: exact `points`, and approximate `parents` that serve only to breed."""

    points: list[tuple[float, Array]] = field(default_factory=list)
    parents: list[tuple[float, Array]] = field(default_factory=list)
    pressures: Array | None = None
    tried: set[int] = field(default_factory=set)
    troubles: set[str] = field(default_factory=set)
    unbounded_from: Array | None = None

    def polish(self, local: LocalSearch, z: Array) -> Solution | None:
        solution = local.polish(z)
        if solution is not None and solution.status is Status.UNBOUNDED:
            self.unbounded_from = z
        if solution is None or not solution.found:
            return None
        self.points.append((solution.value, solution.z))
        return solution


def fly(ground: Ground, flock: Flock) -> Harvest:
    context = Context(ground.solver, time.monotonic() + flock.deadline - time.time())
    model, rng, harvest = ground.model, np.random.default_rng(flock.seed), Harvest(troubles=context.troubles)
    with suppress(OutOfTime):
        local, shortlist = LocalSearch(ground.elastic, context, flock.elite[0], flock.tried), None
        harvest.tried, count = local.tried, ground.effort.walkers
        if can_swarm(model):
            swarm = ground.swarm = ground.swarm or Swarm(model, ground.origin)
            ends, harvest.pressures = swarm.fly(flock.elite, count, flock.fresh, flock.pressures, rng, context)
            if can_shortlist(model):
                entrants = np.array([z[: model.core.size] for z in [*flock.elite[:_VETERANS], *ends]])
                shortlist = Shortlist.of(model, swarm.metric, entrants)
        else:
            ends = np.array([continued(model, context, flock.elite[0], flock.fresh, rng) for _ in range(count)])
        ranking = [] if shortlist is None else tournament(shortlist, rng, context)
        if ranking:
            _confirm(ranking, local, harvest)
        else:
            _polish_and_swap([flock.elite[0], *ends], ground.effort, local, harvest)
    return harvest


def _confirm(ranking: list[tuple[float, Array]], local: LocalSearch, harvest: Harvest) -> None:
    """Solve the winners exactly, with all columns and scenarios."""
    for _, z in ranking[:_WINNERS]:
        harvest.polish(local, z)
    behind = min((value for value, _ in harvest.points), default=ranking[0][0]) + tolerances.FEASIBLE
    harvest.parents = [(max(value, behind), z) for value, z in ranking[_WINNERS:ELITE]]


def _polish_and_swap(ends: list[Array], effort: Effort, local: LocalSearch, harvest: Harvest) -> None:
    solutions: list[Solution] = []
    for z in ends:
        if len(solutions) <= effort.polishes and (solution := harvest.polish(local, z)) is not None:
            solutions.append(solution)
    for solution in sorted(solutions, key=lambda solution: solution.value)[: effort.swaps]:
        best = local.swap(solution, effort.solves)
        harvest.points.append((best.value, best.z))
