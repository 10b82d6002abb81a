"""`out_of_sample=True`: the point that does best on new scenarios, as far as cross-fitting can tell."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...heuristics.starts import projected
from ...model.model import Model
from ...numerics.arrays import Array
from ...numerics.folds import CrossFit
from ...runtime.context import OutOfTime
from ...runtime.run import Run, Settled
from ..auto import auto, light
from .choice import chosen
from .fitting import Fitter
from .subjects import Subject
from .trials import Trial, Trials

_CHOOSING = 0.6  # of the time that is left, for comparing estimators: the rest is for the margins and the last fit
_ROUNDS = 5  # of margins for the chosen estimator: more settle them further inside their sampling error
_MISSED = 0.01  # scaled; a floor that the estimate misses by more cannot be kept


def out_of_sample(model: Model, run: Run, algorithm: Callable[[Model, Run], None]) -> None:
    """The sample's own optimum stands until a better founded one is ready."""
    subjects = [Subject(term) for term in model.terms if term.key in model.keys]
    needed = {subject.key: subject.needed for subject in subjects if not subject.enough}
    subjects = [subject for subject in subjects if subject.enough]
    if not subjects:
        run.crossfit = CrossFit([], [], {}, needed, [])
        algorithm(model, run)
        return
    own = None if run.options.algorithm == auto.__name__ else algorithm
    with suppress(Settled), run.without_time_limit():
        run.options = replace(run.options, prove=False)
        (own or light)(model, run)
    if run.unbounded or not (centre := projected(model, run.context, np.zeros(model.core.size))).found:
        return
    fitter = Fitter(model, subjects, run.options, run.context, own, run.recovery)
    trial = chosen(Trials(replace(fitter, context=run.context.within(_CHOOSING))), centre.z)
    if trial is None:
        run.note("Cross-fitting failed, as a part of the sample has no optimum. Limit the variables, or add scenarios.")
        return
    trials = Trials(fitter)
    if trials.soft.any():
        with suppress(OutOfTime):
            hurried = Trials(replace(fitter, context=run.context.within(0.5)))
            trial = trial if hurried.is_settled(trial) else hurried.run(trial.estimators, trial, _ROUNDS) or trial
    _conclude(run, trials, trial, needed)


def _conclude(run: Run, trials: Trials, trial: Trial, needed: dict[int, float]) -> None:
    fitter, estimators, margins = trials.fitter, trial.estimators, trial.margins

    def as_written(fold: int) -> Array:
        z = fitter.as_written(fold, estimators, margins, trial.fits[fold])
        return trial.fits[fold].z if z is None else z

    fit = fitter.fit(None, estimators, margins, np.mean(trial.points, axis=0), trial.fits[0])
    missed = np.zeros(len(margins)) if fit is None else -fit.slack
    unreachable = [subject.key for subject, miss in zip(trials.subjects, missed) if miss > _MISSED]
    smoothings = {subject.key: subject.smoothing(each) for subject, each in zip(trials.subjects, estimators)}
    z = None if fit is None or run.bound == np.inf else fitter.as_written(None, estimators, margins, fit)
    if z is None:
        run.crossfit = CrossFit([], trial.points, smoothings, needed, unreachable)
        return
    points = trials.each_fold(as_written) if trials.soft.any() else trial.points
    if run.prefer(z):
        run.crossfit = CrossFit(points, trial.points, smoothings, needed, unreachable)
