"""The elite: good points that differ in which scenarios they drop, and from which new starts are bred."""

from collections.abc import Iterable, Sequence

import numpy as np

from ...numerics.arrays import Array
from ...runtime.context import Context
from .effort import Effort
from .task import Candidate, Outcome, Task

_SIZE = 12  # more keep more basins alive, and give each fewer starts
_NICHE = 0.12  # points that differ in a smaller share of their dropped scenarios compete for one place
_FRESH = 0.55  # the share of starts that look for new basins instead of refining the known ones
_STALE = 20  # batches without a gain, after which an elite is retired: sooner explores more, later refines more
_NEIGHBOURS = 6  # points from elsewhere in one batch, where they compete with its starts for swaps


class Elite:
    """An elite that has stopped gaining holds all starts to its basins, so it is retired and a new one begins."""

    def __init__(self, first: Array, neighbours: Sequence[Array], fresh: bool) -> None:
        """Until a batch has come back, starts are spread around the `first` point, if `fresh` all of them widely."""
        self.first, self.neighbours, self.fresh = [Candidate(np.inf, first)], list(neighbours), fresh
        self.members, self.retired = self.first + [Candidate(np.inf, z) for z in neighbours], list[Candidate]()
        self.log_multipliers: Array | None = None
        self.epoch = self.stale = 0

    def task(self, effort: Effort, rng: np.random.Generator, context: Context) -> Task:
        neighbours, self.neighbours = self.neighbours[:_NEIGHBOURS], self.neighbours[_NEIGHBOURS:]
        fresh = 1.0 if self.members[0].value == np.inf and (self.fresh or self.epoch) else _FRESH
        seed = int(rng.integers(2**63))
        return Task(
            self.members,
            neighbours,
            fresh,
            self.log_multipliers,
            self.epoch,
            effort.starts,
            effort.swaps,
            seed,
            context,
        )

    def admit(self, outcome: Outcome, gain: float) -> None:
        """`gain` is the least that counts as one."""
        if outcome.log_multipliers is not None:
            known = outcome.log_multipliers if self.log_multipliers is None else self.log_multipliers
            self.log_multipliers = (known + outcome.log_multipliers) / 2
        if outcome.epoch < self.epoch:
            self.retired = _best_of_each_niche(self.retired, outcome.candidates)
            return
        before = self.members[0].value
        self.members = _best_of_each_niche(self.members, outcome.candidates) or self.members
        self.stale = 0 if self.members[0].value < before - gain else self.stale + 1
        if self.stale == _STALE:
            self.retired, self.members = _best_of_each_niche(self.retired, self.members), self.first
            self.epoch, self.stale = self.epoch + 1, 0

    def points(self) -> list[Array]:
        """The best of all elites so far, best first."""
        return [each.z for each in _best_of_each_niche(self.retired, self.members) or self.members]


def _best_of_each_niche(*groups: Iterable[Candidate]) -> list[Candidate]:
    chosen: list[Candidate] = []
    for candidate in sorted((each for group in groups for each in group), key=lambda each: each.value):
        radius = 2 * _NICHE * candidate.dropped.bit_count()
        if candidate.value < np.inf and all((candidate.dropped ^ each.dropped).bit_count() > radius for each in chosen):
            chosen.append(candidate)
            if len(chosen) == _SIZE:
                break
    return chosen
