"""A trial: one estimator for each term, fitted without each block in turn and scored on that block."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ...numerics.arrays import Array
from ...numerics.folds import FOLDS
from ...runtime.cores import thread_count
from ...runtime.pipeline import Threads
from .estimators import Estimator
from .fitting import Fit, Fitter

T = TypeVar("T")

_SETTLED = 0.01  # a scaled change of margin that is not worth another round, as it is far inside the sampling error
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

    def run(self, estimators: Sequence[Estimator], last: Trial | Array, rounds: int) -> Trial | None:
        """From the last trial's points or from one point, in rounds that each take the last one's losses as margins."""
        trial = None
        margins = self._carried(estimators, last) if isinstance(last, Trial) else np.zeros(len(self.subjects))
        for _ in range(rounds):
            if (trial := self._once(tuple(estimators), margins, trial or last)) is None:
                break
            if self.is_settled(trial):
                break
            margins = self._allowed(estimators, trial.losses)
        return trial

    def is_settled(self, trial: Trial) -> bool:
        """Whether each margin is about the loss, or belongs to a floor that would be slack with either."""
        due, slack = self._allowed(trial.estimators, trial.losses), np.min([fit.slack for fit in trial.fits], axis=0)
        return bool(
            ((np.abs(due - trial.margins) < _SETTLED) | (slack > np.maximum(due - trial.margins, _SETTLED))).all()
        )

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
        return self._allowed(estimators, losses)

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
