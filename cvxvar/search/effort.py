"""How much a search does. It depends on sizes alone, never on the clock, so that answers can be repeated."""

from math import ceil, lgamma
from typing import NamedTuple

import numpy as np

from ..model.model import Model
from ..run import Run
from ..subproblems.routing import is_warm
from .shortlist import can_shortlist
from .swarm import can_swarm

_WALKERS = 64
_ENTRIES_PER_STEP = 1.6e7  # of scenarios times walkers, which thins the flock on large data
_LARGE = 2e6  # entries of the scenarios from which the quantile is so smooth that two generations do
_CHOICES_PER_GENERATION = 7.0  # on the scale of `log_choices`
_GENERATIONS, _COSTLY_GENERATIONS = (4, 16), (2, 4)  # the fewest and the most, with and without tournaments


def log_choices(dropped: int, columns: int) -> float:
    """The logarithm of the number of ways to spend a budget on conflicts of about one scenario per column."""
    return lgamma(dropped + columns + 1) - lgamma(dropped + 1) - lgamma(columns + 1)


class Effort(NamedTuple):
    generations: int
    walkers: int  # in each flock
    flocks: int  # in each generation: the pieces that an executor can run at once
    polishes: int  # this and the next two are for a flock without a tournament
    swaps: int  # of a flock's best points
    solves: int  # for the swaps from one point

    @classmethod
    def of(cls, model: Model, run: Run, share: float) -> "Effort":
        """With this share of the default generations."""
        tails = model.tails
        entries = sum(len(t.probs) * getattr(t.outcomes, "width", 1) * (len(t.outcomes.columns) + 20) for t in tails)
        choices = log_choices(sum(t.most_dropped for t in tails), max(len(t.outcomes.columns) for t in tails))
        span = (2, 2) if entries >= _LARGE else _GENERATIONS if can_shortlist(model) else _COSTLY_GENERATIONS
        generations = np.clip(choices / _CHOICES_PER_GENERATION, *span)
        walkers = int(np.clip(_ENTRIES_PER_STEP / max(entries, 1), 4, _WALKERS))
        if not can_swarm(model):
            generations, walkers = 2, 2 if model.core.size < 1000 else 1
        generations, flocks = max(round(generations * share), 1), 1
        if (restarts := run.options.restarts) is not None:
            generations = min(generations, ceil(restarts / 8))
            flocks = max(ceil(restarts / generations / walkers), min(restarts, 2))
            walkers = ceil(restarts / generations / flocks)

        # The price of a subproblem, in warm re-solves of a small LP.
        solver = 1 if is_warm(model.core, run.context) else 8 if run.context.solver is None else 20
        price = (solver * (1 + model.core.size / 200) + entries / 5e5) * (1 + len(model.terms) - len(tails))
        polishes, swaps, solves = np.clip(np.array([64, 12, 1000]) / price, [2, 1, 30], [32, 6, 300]).astype(int)
        return cls(generations, walkers, flocks, min(polishes, walkers), swaps, solves)
