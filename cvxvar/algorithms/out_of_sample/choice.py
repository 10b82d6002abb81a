"""Which estimator each term gets: a smooth one, unless the held-out scenarios clearly prefer another."""

from contextlib import suppress

from ...numerics.arrays import Array
from ...runtime.context import OutOfTime
from .estimators import AS_WRITTEN, Estimator
from .trials import Trial, Trials, is_real

# Smoother ones vary less from sample to sample, and rougher ones see more of the distribution's shape.
_USUAL = Estimator(0.65, robust=True)
_RIVALS = Estimator(0.3, robust=True), Estimator(0.65), AS_WRITTEN
_BETWEEN = Estimator(0.25), Estimator(0.08)  # tried only once the usual one is beaten
_ROUNDS = 2  # of margins for each estimator, at most: more compare them nearer to the floor, and each costs all folds


def chosen(trials: Trials, start: Array) -> Trial | None:
    """When the time runs out, the best so far. None if no estimator has an optimum on every fold."""
    tried: list[Trial] = []
    best: Trial | None = None

    def challenge(estimators: list[Estimator], last: Trial | None) -> None:
        nonlocal best
        if all(tuple(estimators) != trial.estimators for trial in tried):
            trial = trials.run(
                estimators, start if last is None or trials.is_far(last) else last, _ROUNDS, roughly=True
            )
            if trial is not None:
                tried.append(trial)
                best = trial if best is None or _wins(trials, trial, best) else best

    def for_all(estimator: Estimator) -> list[Estimator]:
        return [estimator if subject.smoothable else AS_WRITTEN for subject in trials.subjects]

    challenge(for_all(_USUAL), None)
    with suppress(OutOfTime):
        for estimator in _RIVALS:
            challenge(for_all(estimator), best)
        for estimator in _BETWEEN if tried and best is not tried[0] else ():
            challenge(for_all(estimator), best if estimator is _BETWEEN[0] else _roughest(tried))
        if best is not None and len(trials.subjects) > 1:
            mixed = _best_for_each(trials, tried)
            if mixed != list(best.estimators) and (trial := trials.run(mixed, best, _ROUNDS, roughly=True)) is not None:
                best = trial if trials.gains(trial, best).sum(axis=0).mean() > 0 else best
    return best


def _wins(trials: Trials, challenger: Trial, holder: Trial) -> bool:
    """One that came near its floors beats one that did not."""
    if (far := trials.is_far(holder)) != trials.is_far(challenger):
        return far
    return is_real(trials.gains(challenger, holder).sum(axis=0))


def _roughest(tried: list[Trial]) -> Trial:
    return min(tried, key=lambda trial: max(estimator.smoothing for estimator in trial.estimators))


def _best_for_each(trials: Trials, tried: list[Trial]) -> list[Estimator]:
    """The same contest, on each term's own share of the gains."""
    holders = [0] * len(trials.subjects)
    for index, trial in enumerate(tried[1:], 1):
        gains = {holder: trials.gains(trial, tried[holder]) for holder in set(holders)}
        holders = [index if is_real(gains[holder][term]) else holder for term, holder in enumerate(holders)]
    return [tried[holder].estimators[term] for term, holder in enumerate(holders)]
