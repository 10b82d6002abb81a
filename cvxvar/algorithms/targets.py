"""Chooses ever harder targets, so that the bound is useful whenever a proof is ended.

Work grows about exponentially as the target nears the incumbent. The last targets give the rate, and so a step that
multiplies the work by a constant, which keeps all of them together a fraction of the last.
"""

from typing import NamedTuple

import numpy as np

POSSIBLE = 1e18  # leaves up to which a proof may end in seconds: more try in vain on more models
_CAUTIOUS = 0.12  # of the gap, for the first steps in a larger tree: more gain more, and fail more often
_TRIVIAL = 30  # work below which a target says little about the cost of the next
_GROWTH = 3.5  # in work from one target to the next: less raises the bound more often, and repeats more work
_LEAP = 8.0  # times the last work, within which the proof itself is tried next, with the same trade
_OVERRUN = 4.0  # times the expected work, at which a target is given up for an easier one: more waits longer for it
_STRIDE = 0.3  # of the gap, at most, for a step short of the proof: more needs fewer steps, and fails more often
_LAST = 0.55  # of what is left, for a step after which none fits: more goes further, and fails more often
_FORGETTING = 0.5  # of the work that a failed target is known to need, after each success: less tries it again sooner
_WORTHWHILE = 0.03  # of the gap, the least step on limited work: less uses up the work for little
_PESSIMISM = 2.0  # times the rate, for the rest of the way, along which it rises: less begins proofs that do not end


class Attempt(NamedTuple):
    target: float
    work: float  # in the tree
    setup: float
    seconds: float


class Targets:
    def __init__(self) -> None:
        self.done: list[Attempt] = []
        self.failed: Attempt | None = None

    def record(self, attempt: Attempt, proven: bool) -> None:
        if proven:
            self.done.append(attempt)
            self.failed = self.failed and self.failed._replace(work=self.failed.work * _FORGETTING)
        else:
            self.failed = attempt

    def _rate(self, bound: float, goal: float) -> float:
        """The work of one target is noisy, so the rate is measured from one that was clearly easier, yet took work."""
        last = self.done[-1]
        easier = next((each for each in self.done[::-1] if _TRIVIAL / 3 < each.work < last.work / 2.5), None)
        if easier is not None:
            return float(np.log(last.work / easier.work) / (last.target - easier.target))
        flat = [each for each in self.done[:-1] if each.work > _TRIVIAL / 2]
        return min([6 / (goal - bound), *(np.log(2.5) / (last.target - each.target) for each in flat[:1])])

    def estimate(self, bound: float, goal: float) -> float:
        """The work of the proof itself. Infinite while nothing says so."""
        if not self.done or not np.isfinite(goal - bound):
            return np.inf
        return self.done[-1].work * float(np.exp(min(_PESSIMISM * self._rate(bound, goal) * (goal - bound), 100)))

    def next(self, bound: float, goal: float, left: float, seconds: float, leaves: float) -> tuple[float, float] | None:
        """A target and the work that it is allowed, with this much work and time left. None if none fits."""
        failed = self.failed if self.failed is not None and self.failed.target > bound else None
        last = self.done[-1] if self.done else Attempt(bound, 1.0, 0.0, 0.0)
        if (affordable := min(seconds / max(last.seconds, 1e-6), (left - last.setup) / last.work)) < 1.5:
            return None
        if last.work < _TRIVIAL and failed is None and leaves > POSSIBLE:
            return bound + _CAUTIOUS * (goal - bound), min(_OVERRUN * _GROWTH * _TRIVIAL, left)
        if last.work < _TRIVIAL and failed is None:
            return goal if len(self.done) >= 5 else (bound + goal) / 2, min(_OVERRUN * _GROWTH * _TRIVIAL, left / 3)
        rate = self._rate(bound, goal) if self.done else 6 / (goal - bound)
        growth = max(_LAST * affordable, 1.2) if affordable < 3 * _GROWTH else max(_GROWTH, 2 * _TRIVIAL / last.work)
        growth = _LEAP if rate * (goal - bound) <= np.log(min(_LEAP, affordable)) else growth
        target, work = min(bound + float(np.log(growth) / rate), goal), _OVERRUN * growth * last.work + _TRIVIAL
        if target < goal:  # the rate itself rises, so that a long step is a gamble
            target = min(target, bound + _STRIDE * (goal - bound))
        if affordable >= 3 * _GROWTH:  # and one that fails must leave room for another
            work = min(work, _LAST * affordable * last.work)
        if failed is not None and work < 3 * failed.work:  # so it is not expected to reach that target
            target = min(target, (bound + failed.target) / 2)
            work = max(work, failed.work) * (1.3 if last.work > _TRIVIAL or left < np.inf else 2.5)
        if left < np.inf and target - bound < _WORTHWHILE * (goal - bound):
            return None
        return target, min(work + last.setup, left if last.work >= _TRIVIAL else _LAST * left)
