"""How much a search does. It depends on sizes and on progress, never on the clock, so that answers can be repeated."""

from math import ceil, inf, lgamma
from typing import NamedTuple

from ...kernels.program import LANES
from ...model.model import Model

_BATCHES_PER_CHOICE = 0.5  # on the scale of `log_choices`: time against the chance to miss a narrow basin
_RUGGED = 70  # on that scale: from here the basins are so many that batches and patience grow faster
SCATTERED = 0.6  # a budget from which the feasible set falls into many parts, which may lie far apart
_ISLANDS = 5  # times the batches there, with the same trade
_INTEGER = 0.5  # choices that an integer variable adds, with the same trade
_USED = 120  # columns that count at most, as an optimum uses few: more give wide models more batches
_BATCHES = 4, 120  # the fewest and the most, by default
_BINDING, _MOST_FACTOR = 36, 4  # scenarios that bind, from which basins multiply, and the most batches that this earns
_CHEAP = 10  # batches that must fit in the usual work for it to grow too: fewer let dear searches take longer still
_PATIENCE = 0.5  # the share of the batches that may pass without a gain before the search ends early
_WORK = 2.4e10  # some seconds of one core, which ends a search whose batches are dear: more suits wide, dense optima
_LARGE = 4e7  # entries of the scenarios over all batches, beyond which the quantile is so smooth that fewer do


def log_choices(dropped: int, columns: int) -> float:
    """The logarithm of the number of ways to spend a budget on conflicts of about one scenario per column."""
    return lgamma(dropped + columns + 1) - lgamma(dropped + 1) - lgamma(columns + 1)


class Effort(NamedTuple):
    batches: float  # at most
    patience: float  # batches in a row without a gain, after which the search ends
    window: int  # batches that can run at once: more use more cores, and each learns less from the others
    starts: int = LANES  # in each batch
    swaps: float = 1.0  # in each batch, as a share of the usual effort

    work: float = inf  # in entries of rows that are multiplied, after which no more batches begin

    @classmethod
    def of(cls, model: Model, restarts: int | None, share: float = 1.0) -> "Effort":
        """With this share of the default number of batches."""
        if restarts is not None:
            batches = ceil(restarts / LANES)
            return cls(batches, inf, max(batches // 8, 4), ceil(restarts / batches))
        tails = model.tails
        choices = log_choices(
            sum(t.most_dropped for t in tails), min(max(len(t.outcomes.columns) for t in tails), _USED)
        )
        entries = sum(
            len(tail.probs) * getattr(tail.outcomes, "width", 1) * (len(tail.outcomes.columns) + 20) for tail in tails
        )
        choices += _INTEGER * min(int(model.core.integer.sum()), 40)
        ruggedness = max(choices / _RUGGED, 1)
        needed = (
            _BATCHES_PER_CHOICE * choices * ruggedness * (_ISLANDS if max(t.budget for t in tails) > SCATTERED else 1)
        )
        usual = max(min(needed, _BATCHES[1], _LARGE / entries), _BATCHES[0])
        batches = max(round(share * usual), 2)
        return cls(
            batches,
            max(ceil(_PATIENCE * ruggedness * batches), 4 if share >= 1 else 2),
            4 if batches < 48 else 8,
            work=share * _WORK,
        )

    def at(self, binding: int, done: int) -> "Effort":
        """With more batches where so many scenarios bind at the best point, unless the user has set their number."""
        factor = min(max(binding / _BINDING, 1) ** 2, _MOST_FACTOR) if self.work < inf else 1
        work = self.work * (factor**0.6 if done >= _CHEAP else 1)
        return self._replace(batches=factor * self.batches, patience=factor * self.patience, work=work)

    def endless(self) -> "Effort":
        return self._replace(batches=inf, patience=inf, work=inf, starts=LANES)

    def allows(self, done: int, idle: int, running: int, work: float) -> bool:
        """Whether another batch may begin, when the last `idle` of those that are done have gained nothing."""
        if work * (done + running) > self.work * done:  # those that are running will cost as much
            return False
        return running < self.window and done + running < self.batches and idle + running < self.patience
