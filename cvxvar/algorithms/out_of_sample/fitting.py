"""One fit: the best point for a part of the sample, and the nearest to it that meets the constraints as written."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...convex.solve import solve_convex
from ...heuristics.heuristic import LIGHT
from ...heuristics.smoothed import alternate, is_smooth
from ...heuristics.sqp import ROUGH, Newton
from ...heuristics.starts import begin
from ...heuristics.table import improve, refine
from ...lowering.recovery import Recovery
from ...model.model import Model
from ...numerics import tolerances
from ...numerics.arrays import Array, padded
from ...numerics.tolerances import PENALTY
from ...runtime.context import Context
from ...runtime.options import Options
from ...runtime.run import Run, Settled
from ...terms.expected_shortfall import ExpectedShortfall
from ...terms.smoothed import Smoothed
from .estimators import Estimator
from .subjects import Subject, with_margin

_FOLD_SHARE = 0.1  # of the default search, for one block: more makes its fit as overfitted as the whole sample's
_PRECISE = 1e-6  # the scaled gain at which the descent for the whole sample ends
_FAR_OUT = 1e3  # scaled; a threshold that all outcomes lie under


class Fit(NamedTuple):
    z: Array
    reached: Array  # each subject's estimate, before its margin
    slack: Array  # by how much that, less the margin, clears what the subject's level must be
    prices: Array  # each subject's multiplier; infinite where it is not known


@dataclass(frozen=True, eq=False)
class Fitter:
    """`algorithm` solves the models without smoothing, if the user named one."""

    model: Model
    subjects: list[Subject]
    options: Options
    context: Context
    algorithm: Callable[[Model, Run], None] | None = None
    recovery: Recovery | None = None

    def fit(
        self, fold: int | None, estimators: Sequence[Estimator], margins: Array, start: Array, last: Fit | None
    ) -> Fit | None:
        """None if there is no optimum, or no point."""
        model, terms = self._estimated(fold, estimators, margins)
        run, start, prices = self._run(model, fold), padded(start, model.core.size), np.full(len(terms), np.inf)
        if smoothed := model.of(Smoothed):
            positions = [terms.index(term) for term in smoothed if term in terms]
            known = last is not None and len(positions) == len(smoothed) and np.isfinite(last.prices[positions]).all()
            weights = np.clip(last.prices[positions], 1e-3, PENALTY) if last is not None and known else None
            newton = Newton(model.derived(model.core.relaxed()), self.context, weights)
            point = newton.descend(start, ROUGH if fold is not None else _PRECISE)
            prices[positions] = newton.weights[[term in terms for term in smoothed]]
            if not is_smooth(model):
                with suppress(Settled):
                    point = alternate(
                        model, run, point, 1.0 if fold is None else _FOLD_SHARE / LIGHT, improve, _PRECISE
                    )
            z = None if newton.ray is not None or run.unbounded or point.value == np.inf else point.z
        else:
            z = self._searched(model, fold, start)
        if z is None:
            return None
        core, levels, reached = (
            model.core,
            [term.level for term in terms],
            np.array([term.reached(z) for term in terms]),
        )
        floored = core.isolated[levels] & (core.cost[levels] == 0)
        slack, z = reached - np.where(floored, core.lower[levels], z[levels]), z[: self.model.core.size].copy()
        own = np.array([subject.term.level for subject in self.subjects])[floored]
        z[own] = self.model.core.lower[own]
        return Fit(self._with_recourse(z), reached, slack, prices)

    def as_written(self, fold: int | None, estimators: Sequence[Estimator], margins: Array, fit: Fit) -> Array | None:
        """The point nearest to the fit, in what the fit would lose, that meets the terms as they were written."""
        written = self._with(self.model, [subject.written(fold) for subject in self.subjects])
        if (z := self._completed(written, fit.z)) is not None:
            return z
        model, terms = self._estimated(fold, estimators, margins, apart=True)
        start = padded(fit.z, model.core.size)
        if smoothed := model.of(Smoothed):
            weights = [
                np.clip(fit.prices[terms.index(term)], 1e-3, PENALTY) if term in terms else 1 for term in smoothed
            ]
            newton = Newton(model, self.context, np.array(weights, dtype=float))
            local = newton.local_model(newton.at(start))
            floors = [term for term in written.terms if term.soft and term not in local.terms]
            model = local.derived(adding=tuple(floors))
        else:
            model = written
        run = self._run(model, fold)
        with suppress(Settled):
            refine(model, run, padded(start, model.core.size))
            if run.value == np.inf:
                run.starts = [padded(start, model.core.size)]
                improve(model, run, _FOLD_SHARE if fold is not None else 1.0)
        if run.best is None or not run.best.feasible:
            return None
        return self._completed(written, self._with_recourse(run.best.z[: self.model.core.size]))

    def _estimated(
        self, fold: int | None, estimators: Sequence[Estimator], margins: Array, apart: bool = False
    ) -> tuple[Model, list]:
        core, terms = self.model.core, []
        for subject, estimator, margin in zip(self.subjects, estimators, margins):
            core, term = with_margin(core, subject.estimated(fold, estimator), margin, apart)
            terms.append(term)
        return self._with(self.model.derived(core), terms), terms

    def _with(self, model: Model, terms: list) -> Model:
        """With these in place of the subjects' own terms."""
        new = {id(subject.term): term for subject, term in zip(self.subjects, terms)}
        return replace(model, terms=tuple(new.get(id(term), term) for term in model.terms))

    def _run(self, model: Model, fold: int | None) -> Run:
        options = replace(self.options, verbose=False, time_limit=None, out_of_sample=False, prove=False)
        if fold is not None:
            options = replace(options, threads=1, executor=None, restarts=None, seed=options.seed + 1 + fold)
        run = Run(model, options, recovery=self.recovery)
        run.context = self.context
        return run

    def _searched(self, model: Model, fold: int | None, start: Array) -> Array | None:
        """The best point, or where the levels cannot be reached, the one that misses them least."""
        for attempt in (model, model.elastic(PENALTY)):
            run = self._run(attempt, fold)
            run.starts = [padded(start, attempt.core.size)]
            with suppress(Settled):
                if self.algorithm is not None:
                    self.algorithm(attempt, run)
                else:
                    begin(attempt, run)
                    improve(attempt, run, 1.0 if fold is None else _FOLD_SHARE)
            if run.unbounded or run.value < np.inf:
                return None if run.unbounded or run.best is None else model.assess(run.best.z).z
        return None

    def _completed(self, written: Model, z: Array) -> Array | None:
        """The point with the user's variables as they are and the other columns to match; None if it misses a term."""
        if (point := written.assess(z)).feasible:
            return point.z
        core = written.core
        convex = written.relaxation()
        terms: list[Any] = [term for term in written.terms if term not in convex.terms]
        levels = np.concatenate([np.atleast_1d(term.level) for term in terms])
        reached = np.concatenate([np.atleast_1d(term.reached(z)) for term in terms])
        if (reached < core.lower[levels] - tolerances.FEASIBLE).any():
            return None
        core = core.with_bounds(levels, upper=np.clip(reached, core.lower[levels], core.upper[levels])).relaxed()
        held = np.union1d(written.decisions, [c for term in terms for c in (term.outcomes or term).columns])
        core = core.with_bounds(held, z[held] - tolerances.SEPARATION, z[held] + tolerances.SEPARATION)
        solution = solve_convex(convex.derived(core), self.context, z)
        if not solution.found:
            return None
        completed = solution.z.copy()
        completed[held] = z[held]
        return point.z if (point := written.assess(completed)).feasible else None

    def _with_recourse(self, z: Array) -> Array:
        """A variable of one scenario's own was free to be anything if that was held out. Give it its best value."""
        private = [subject for subject in self.subjects if subject.private.size]
        if not private:
            return z
        model, size = self.model.relaxation(), self.model.core.size
        held = np.setdiff1d(model.decisions, np.concatenate([subject.private for subject in private]))
        core = model.core.with_cost(np.zeros(size))
        core = core.with_bounds(held, z[held] - tolerances.SEPARATION, z[held] + tolerances.SEPARATION)
        shortfalls = []
        for subject in private:
            shortfalls.append(ExpectedShortfall(subject.plain.outcomes, subject.probs, core.size, core.size + 1))
            core = core.with_columns(2, [_FAR_OUT, 0.0], [_FAR_OUT, np.inf], [0.0, 1.0])
        solution = solve_convex(model.derived(core, adding=tuple(shortfalls)), self.context, z)
        z = z.copy()
        for subject in private if solution.found else ():
            z[subject.private] = solution.z[subject.private]
        return z
