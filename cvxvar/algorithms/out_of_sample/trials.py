"""A trial: one estimator for each term, fitted without each block in turn and scored on that block."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ...numerics import tolerances
from ...numerics.arrays import Array
from ...numerics.folds import FOLDS
from ...runtime.cores import thread_count
from ...runtime.pipeline import Threads
from .estimators import Estimator
from .fitting import Fit, Fitter

T = TypeVar("T")

_SETTLED = 0.15  # of a score's sampling error, within which a margin is settled: less takes more rounds
_FAR = 10.0  # times that, from which a trial is too far from its floor to be compared: less takes more rounds
_FALLS = 0.5, 4.0  # of a shortfall for each unit of margin, as a secant is believed: wider trusts noisy rounds more
_ROUGHLY = 40  # resamples for that sampling error, with the same trade as all of them
_RESAMPLES, _GROUPS = 200, 2000  # more judge a gain more finely, and cost their product
_DOUBT = 10  # percent of the resamples in which a challenger may lose: more follows luck, less misses real gains


class Trial(NamedTuple):
    """Each array has one entry for each subject."""

    estimators: tuple[Estimator, ...]
    margins: Array  # with which it was fitted
    fits: list[Fit]
    outcomes: list[Array]  # held out
    losses: Array  # by how much the estimates overstated what the held-out outcomes support

    @property
    def points(self) -> list[Array]:
        return [fit.z for fit in self.fits]

    @property
    def prices(self) -> Array:
        return np.median([fit.prices for fit in self.fits], axis=0)


class Trials:
    def __init__(self, fitter: Fitter) -> None:
        self.fitter, self.subjects = fitter, fitter.subjects
        self.soft = np.array([subject.term.soft for subject in self.subjects])
        shape = _RESAMPLES, min(max(len(subject.probs) for subject in self.subjects), _GROUPS)
        self.weights = np.random.default_rng(fitter.options.seed).standard_exponential(shape, dtype=np.float32)

    def each_fold(self, work: Callable[[int], T]) -> list[T]:
        threads = Threads(min(thread_count(self.fitter.options.threads), FOLDS))
        try:
            for fold in range(FOLDS):
                threads.put(lambda _, fold: work(fold), None, fold)
            return [threads.get() for _ in range(FOLDS)]
        except KeyboardInterrupt:
            self.fitter.context.expire()
            raise
        finally:
            threads.close()

    def run(
        self, estimators: Sequence[Estimator], last: Trial | Array, rounds: int, roughly: bool = False
    ) -> Trial | None:
        """From the last trial's points or from one point, in rounds that seek the margins which equal their losses.

        A loss changes with its margin, as a smaller position loses less. So after the first round the margins come
        from the secant through two rounds, and from the two that bracket the root once there are such.
        """
        resumed = isinstance(last, Trial) and last.estimators == tuple(estimators)
        tried: list[Trial] = [last] if isinstance(last, Trial) and resumed else []
        margins = self._carried(estimators, last) if isinstance(last, Trial) else np.zeros(len(self.subjects))
        for _ in range(rounds):
            margins = self._next(tried) if tried else margins
            if (trial := self._once(tuple(estimators), margins, tried[-1] if tried else last)) is None:
                break
            tried.append(trial)
            if self._unsettled(trial) <= (_FAR if roughly else 1):
                break
        return min(tried[::-1], key=self._unsettled, default=None)

    def is_settled(self, trial: Trial) -> bool:
        return self._unsettled(trial) <= 1

    def is_far(self, trial: Trial) -> bool:
        """Whether it misses a floor by far, or clears one by far at a price. Its prices then say nothing."""
        distances, slack = (
            self._short(trial) / self._tolerance(trial),
            np.min([fit.slack for fit in trial.fits], axis=0),
        )
        priced = (slack <= self._tolerance(trial)) & (trial.margins > 0)
        return bool((self.soft & ((distances > _FAR) | (priced & (distances < -_FAR / 2)))).any())

    def _unsettled(self, trial: Trial) -> float:
        """The largest distance of a margin from what is due, in tolerances."""
        tolerance, short = self._tolerance(trial), self._short(trial)
        idle = (np.min([fit.slack for fit in trial.fits], axis=0) > tolerance) & (short < 0)
        unreachable = (np.max([fit.slack for fit in trial.fits], axis=0) < -tolerance) & (short > 0)
        as_written = (short < 0) & (trial.margins <= 0) & [not each.smoothing for each in trial.estimators]
        distances = np.abs(short) / tolerance
        return float(np.max(distances * (self.soft & ~idle & ~unreachable & ~as_written)))

    def _tolerance(self, trial: Trial) -> Array:
        """A share of the sampling error of each held-out score."""
        errors = [
            s.resampled(values, self.weights[:_ROUGHLY]).std() for s, values in zip(self.subjects, trial.outcomes)
        ]
        return np.maximum(_SETTLED * np.array(errors), tolerances.CORE)

    def _cleared(self, trial: Trial) -> Array:
        """The margins that the fits have, which are less than was asked where that cannot be reached."""
        return trial.margins + np.mean([fit.slack for fit in trial.fits], axis=0)

    def _short(self, trial: Trial) -> Array:
        """By how much the held-out outcomes miss each level, which is aimed a little to the safe side."""
        return trial.losses - self._cleared(trial) + self._tolerance(trial) / 3

    def _next(self, tried: list[Trial]) -> Array:
        margins, shorts = (
            np.array([self._cleared(each) for each in tried]),
            np.array([self._short(each) for each in tried]),
        )
        wanted = (margins[-1] + shorts[-1]) * self._shrinkage(tried[-1])
        for index, (own, short) in enumerate(zip(margins.T, shorts.T)):
            across = np.flatnonzero(short * short[-1] < 0)
            other = across[-1] if across.size else max(len(tried) - 2, 0)
            if own[-1] != own[other]:
                fall = (short[other] - short[-1]) / (own[-1] - own[other])
                wanted[index] = own[-1] + short[-1] / (fall if across.size and fall > 0 else np.clip(fall, *_FALLS))
        return self._allowed(tried[-1].estimators, wanted)

    def _shrinkage(self, trial: Trial) -> Array:
        """The share of a position that would bring each held-out score back to its level, if that scales with it.

        Its loss would shrink by as much. So a first margin never takes the whole position away.
        """
        origin, scores = np.zeros(self.fitter.model.core.size), np.mean([fit.reached for fit in trial.fits], axis=0)
        levels, scores = scores - self._cleared(trial), scores - trial.losses
        empty = np.array([subject.plain.reached(origin) if subject.alpha else -np.inf for subject in self.subjects])
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.where((empty > levels) & (levels > scores), (empty - levels) / (empty - scores), 1.0)

    def _allowed(self, estimators: Sequence[Estimator], losses: Array) -> Array:
        """A floor moves by what it will lose. One that is estimated as written is never lowered."""
        return self.soft * np.maximum(losses, [-np.inf if estimator.smoothing else 0.0 for estimator in estimators])

    def _carried(self, estimators: Sequence[Estimator], last: Trial) -> Array:
        """The margins that these estimators would need at the last trial's points."""
        losses = np.zeros(len(self.subjects))
        for index in np.flatnonzero(self.soft).tolist():
            subject = self.subjects[index]
            reached = [subject.estimated(fold, estimators[index]).reached(z) for fold, z in enumerate(last.points)]
            losses[index] = np.mean(reached) - subject.score(last.outcomes[index])
        return self._allowed(estimators, losses * self._shrinkage(last))

    def _once(self, estimators: tuple[Estimator, ...], margins: Array, last: Trial | Array) -> Trial | None:
        def fit(fold: int) -> Fit | None:
            if isinstance(last, Trial):
                return self.fitter.fit(fold, estimators, margins, last.fits[fold].z, last.fits[fold])
            return self.fitter.fit(fold, estimators, margins, last, None)

        if len(fits := [each for each in self.each_fold(fit) if each is not None]) < FOLDS:
            return None
        outcomes = [subject.held_out([each.z for each in fits]) for subject in self.subjects]
        scores = np.array([subject.score(values) for subject, values in zip(self.subjects, outcomes)])
        return Trial(estimators, margins, fits, outcomes, np.mean([each.reached for each in fits], axis=0) - scores)

    def gains(self, challenger: Trial, holder: Trial) -> Array:
        """For each subject and resample, what the challenger gains in the Lagrangian of the problem on new data.

        The objective is shared out by the columns that the subjects read.
        """
        prices = np.minimum(challenger.prices, holder.prices)
        prices = np.where(np.isfinite(prices), prices, 0.0)
        return self._worth(challenger, prices) - self._worth(holder, prices)

    def _worth(self, trial: Trial, prices: Array) -> Array:
        core, subjects, points = self.fitter.model.core, self.subjects, np.array(trial.points)
        readers = np.zeros((len(subjects), core.size))
        for row, subject in zip(readers, subjects):
            row[np.append(subject.plain.outcomes.columns, subject.term.level)] = 1
        readers[:, ~readers.any(axis=0)] = 1
        costs = core.cost * points + (0 if core.quadratic is None else points * (core.quadratic @ points.T).T / 2)
        levels = points[:, [subject.term.level for subject in subjects]].mean(axis=0)
        scores = np.array([s.resampled(values, self.weights) for s, values in zip(subjects, trial.outcomes)])
        own = readers / readers.sum(axis=0) @ costs.mean(axis=0)
        return prices[:, None] * (scores - levels[:, None]) - own[:, None]


def is_real(gains: Array) -> bool:
    """Whether resampled gains show more than luck."""
    return bool(np.percentile(gains, _DOUBT) > 1e-6)
