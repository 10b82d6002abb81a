"""The default search on a continuous model with tail terms: generations of continuation, polish and swaps."""

import time
from contextlib import suppress
from dataclasses import dataclass, field
from math import ceil
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..model.model import Model
from ..parallel import Batch
from ..run import Run
from ..subproblems.backend import Context, OutOfTime, Status
from ..subproblems.routing import is_warm
from ..subproblems.subproblem import Solution
from .local import LocalSearch
from .restriction import PENALTY
from .single import continued
from .starts import finish
from .swarm import Swarm, can_swarm

Q = dict(gens=4, K=64, top=0.5, sw=6, elite=12, fresh=3)
_ELITE = 12  # points kept to breed from


class Effort(NamedTuple):
    """How much a search does. It depends on sizes alone, never on the clock, so that answers can be repeated."""

    generations: int
    walkers: int  # in each flock
    flocks: int  # in each generation: the pieces that an executor can run at once
    polishes: int  # for each flock
    swaps: int  # of a flock's best points
    solves: int  # for the swaps from one point

    @classmethod
    def of(cls, model: Model, run: Run, share: float) -> "Effort":
        entries = sum(
            len(tail.probs) * getattr(tail.outcomes, "width", 1) * (len(tail.outcomes.columns) + 20)
            for tail in model.tails
        )
        generations, walkers = (Q["gens"] if entries < 2e6 else 2), int(np.clip(1.6e7 / max(entries, 1), 4, Q["K"]))
        # In units of a warm re-solve of a small LP.
        price = (1 if is_warm(model.core, run.context) else 8 if run.context.solver is None else 20) * (
            1 + model.core.size / 200
        ) + entries / 5e5
        price *= 1 + len(model.terms) - len(model.tails)
        if not can_swarm(model):
            generations, walkers = 2, 2 if model.core.size < 1000 else 1
        generations, flocks = max(round(generations * share), 1), 1
        if (restarts := run.options.restarts) is not None:
            generations = min(generations, ceil(restarts / 8))
            flocks = max(ceil(restarts / generations / walkers), min(restarts, 2))
            walkers = ceil(restarts / generations / flocks)
        polishes = min(int(np.clip(2 * Q["top"] * Q["K"] / price, 2, Q["top"] * Q["K"])), walkers)
        return cls(
            generations,
            walkers,
            flocks,
            polishes,
            int(np.clip(2 * Q["sw"] / price, 1, Q["sw"])),
            int(np.clip(1000 / price, 30, 300)),
        )


@dataclass(eq=False)
class _Ground:
    """What all flocks of a search share."""

    model: Model
    elastic: Model
    origin: Array
    effort: Effort
    solver: str | None
    swarm: Swarm | None = None  # made where it is first used


class _Flock(NamedTuple):
    elite: list[Array]
    fresh: bool
    pressures: Array | None
    tried: set[int]
    seed: int
    seconds: float


@dataclass
class _Harvest:
    points: list[tuple[float, Array]] = field(default_factory=list)
    pressures: Array | None = None
    tried: set[int] = field(default_factory=set)
    troubles: set[str] = field(default_factory=set)
    unbounded_from: Array | None = None


class Search:
    """Keeps an elite of polished points, and breeds each generation's starts from it.

    It minimises the elastic model, so that missing a level is only costly and the way to feasibility is open.
    """

    def __init__(self, model: Model, run: Run, starts: list[Array], share: float = 1.0) -> None:
        self.model, self.run, self.effort = model, run, Effort.of(model, run, share)
        elastic = model.elastic(PENALTY)
        self.elite: list[tuple[float, Array]] = []
        self.generation, self.tried = 0, set[int]()
        self.pressures: Array | None = None
        local, harvest = LocalSearch(elastic, run.context, starts[0]), _Harvest()
        for z in starts:
            _polish(local, z, harvest)
            self._gather(harvest)
        self.elite = self.elite or [(np.inf, starts[0])]
        self.batch = Batch(
            _Ground(model, elastic, self.elite[0][1], self.effort, run.context.solver), run.options.executor
        )

    def complete(self, fresh: bool = True) -> None:
        """Run the planned generations. If none is feasible, forget the objective and look for any point."""
        for index in range(self.effort.generations):
            self.step(fresh and index % Q["fresh"] == 0)
        core, best = self.model.core, self.run.best
        if (best is None or not best.feasible) and (core.cost.any() or core.quadratic is not None):
            with self.run.branch(self.model.but(core.with_cost(np.zeros(core.size))), restriction=True) as run:
                run.prove(0.0)
                Search(run.model, run, [z for _, z in self.elite[:3]], self.effort.generations / Q["gens"]).complete()
            if self.run.best is not None and self.run.best.feasible:
                finish(self.model, self.run, self.run.best.z)

    def step(self, fresh: bool) -> None:
        """One generation."""
        self.run.check()
        elite, seconds = [z for _, z in self.elite], self.run.context.remaining()
        seeds = self.run.rng.integers(2**63, size=self.effort.flocks).tolist()
        flocks = [_Flock(elite, fresh, self.pressures, set(self.tried), seed, time.time() + seconds) for seed in seeds]
        done: dict[int, _Harvest] = {}
        try:
            for index, harvest in self.batch.map(_fly, flocks):
                done[index] = harvest
        finally:  # in a fixed order, whichever finished first, and on Ctrl-C too
            for index in sorted(done):
                self._gather(done[index])
        self.run.check()

    def _gather(self, harvest: _Harvest) -> None:
        self.run.context.troubles |= harvest.troubles
        self.tried = harvest.tried | (self.tried if len(self.tried) < 100_000 else set())
        self.pressures = self.pressures if harvest.pressures is None else harvest.pressures
        points = sorted(harvest.points, key=lambda point: point[0])
        for _, z in points[:3]:
            if self.run.offer(z).feasible:
                break
        distinct = {round(value, 9): (value, z) for value, z in points + self.elite}
        self.elite = sorted(distinct.values(), key=lambda point: point[0])[: Q["elite"]]
        if harvest.unbounded_from is not None:
            finish(self.model, self.run, harvest.unbounded_from)


def _fly(ground: _Ground, flock: _Flock) -> _Harvest:
    """Continuation from new starts, a polish of the best ends, and swaps from the best of those."""
    context = Context(ground.solver, time.monotonic() + flock.seconds - time.time())
    effort, rng, harvest = ground.effort, np.random.default_rng(flock.seed), _Harvest(troubles=context.troubles)
    with suppress(OutOfTime):
        if can_swarm(ground.model):
            ground.swarm = ground.swarm or Swarm(ground.model, ground.origin)
            ends, harvest.pressures = ground.swarm.fly(
                flock.elite, effort.walkers, flock.fresh, flock.pressures, rng, context
            )
        else:
            ends = np.array(
                [continued(ground.model, context, flock.elite[0], flock.fresh, rng) for _ in range(effort.walkers)]
            )
        local = LocalSearch(ground.elastic, context, flock.elite[0], flock.tried)
        harvest.tried, solutions = local.tried, []
        for z in [flock.elite[0], *ends]:
            if len(solutions) <= effort.polishes and (solution := _polish(local, z, harvest)) is not None:
                solutions.append(solution)
        for solution in sorted(solutions, key=lambda solution: solution.value)[: effort.swaps]:
            best = local.swap(solution, effort.solves)
            harvest.points.append((best.value, best.z))
    return harvest


def _polish(local: LocalSearch, z: Array, harvest: _Harvest) -> Solution | None:
    solution = local.polish(z)
    if solution is not None and solution.status is Status.UNBOUNDED:
        harvest.unbounded_from = z
    if solution is None or not solution.found:
        return None
    harvest.points.append((solution.value, solution.z))
    return solution
