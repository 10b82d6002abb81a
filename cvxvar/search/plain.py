"""The default search on a continuous model with tail terms: generations of flocks, bred from an elite."""

import time
from collections.abc import Sequence

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..model.model import Model
from ..parallel import Batch
from ..run import Run
from .effort import Effort
from .flock import ELITE, Flock, Ground, Harvest, fly
from .local import LocalSearch
from .restriction import PENALTY
from .starts import finish

FRESH = 3  # every so many generations start far from the elite
_PATIENCE = 9  # generations in a row without a gain, after which the search ends


class Search:
    """Keeps an elite of polished points, and breeds each generation's starts from it.

    It minimises the elastic model, so that missing a level is only costly and the way to feasibility is open.
    """

    def __init__(
        self, model: Model, run: Run, starts: list[Array], share: float = 1.0, parents: Sequence[Array] = ()
    ) -> None:
        """The `starts` are polished. The `parents` only serve to breed the first generation."""
        self.model, self.run, self.share, self.effort = model, run, share, Effort.of(model, run, share)
        elastic = model.elastic(PENALTY)
        self.elite: list[tuple[float, Array]] = []
        self.tried = set[int]()
        self.pressures: Array | None = None
        local, harvest = LocalSearch(elastic, run.context, starts[0]), Harvest()
        for z in starts:
            harvest.polish(local, z)
            self._gather(harvest)
        self.elite = self.elite or [(np.inf, starts[0])]
        self.elite += [(np.inf, z) for z in parents]
        ground = Ground(model, elastic, self.elite[0][1], self.effort, run.context.solver)
        self.batch = Batch(ground, run.options.executor)

    def complete(self, fresh: bool = True) -> None:
        """Run the planned generations. If none is feasible, forget the objective and look for any point."""
        self._evolve(fresh)
        core = self.model.core
        if self.run.value == np.inf and (core.cost.any() or core.quadratic is not None):
            with self.run.branch(self.model.but(core.with_cost(np.zeros(core.size))), restriction=True) as run:
                run.prove(0.0)
                Search(run.model, run, [z for _, z in self.elite[:3]], self.share).complete()
            if self.run.best is not None and self.run.best.feasible:
                finish(self.model, self.run, self.run.best.z)

    def _evolve(self, fresh: bool) -> None:
        """An elite that has stopped gaining holds all flocks to its basin, so it is set aside for a new one."""
        first, retired = self.elite, list[tuple[float, Array]]()
        age, idle, converged = 0, 0, False
        for left in range(self.effort.generations, 0, -1):
            if converged and left > 1:
                retired, self.elite, self.tried, age = retired + self.elite, first, set(), 0
            before, record = self.elite[0][0], min(value for value, _ in retired + self.elite)
            self.step(fresh and age % FRESH == 0)
            age, now = age + 1, self.elite[0][0] + tolerances.FEASIBLE
            converged, idle = age > 1 and now >= before, 0 if now < record else idle + 1
            if idle == _PATIENCE and self.run.options.restarts is None:
                break
        self._keep(retired + self.elite)

    def step(self, fresh: bool) -> None:
        """One generation."""
        self.run.check()
        elite, deadline = [z for _, z in self.elite], time.time() + self.run.context.remaining()
        seeds = self.run.rng.integers(2**63, size=self.effort.flocks).tolist()
        flocks = [Flock(elite, fresh, self.pressures, set(self.tried), seed, deadline) for seed in seeds]
        done: dict[int, Harvest] = {}
        try:
            for index, harvest in self.batch.map(fly, flocks):
                done[index] = harvest
        finally:  # in a fixed order, whichever finished first, and on Ctrl-C too
            for index in sorted(done):
                self._gather(done[index])
        self.run.check()

    def _gather(self, harvest: Harvest) -> None:
        self.run.context.troubles |= harvest.troubles
        self.tried = harvest.tried | (self.tried if len(self.tried) < 100_000 else set())
        self.pressures = self.pressures if harvest.pressures is None else harvest.pressures
        points = sorted(harvest.points, key=lambda point: point[0])
        for _, z in points[:3]:
            if self.run.offer(z).feasible:
                break
        self._keep(harvest.parents + self.elite + points)
        if harvest.unbounded_from is not None:
            finish(self.model, self.run, harvest.unbounded_from)

    def _keep(self, candidates: list[tuple[float, Array]]) -> None:
        """The best become the elite. Of equals, the later one stays."""
        distinct = {round(value, 7): (value, z) for value, z in candidates}
        self.elite = sorted(distinct.values(), key=lambda point: point[0])[:ELITE]
        self.run.runners_up = [z[: self.model.core.size] for _, z in self.elite[1:]]
