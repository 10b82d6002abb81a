"""Runs the heuristics and the bounds that apply to a model, each on the work that a schedule gives it.

Work is counted, so that without a time limit the answer depends only on the problem and the seed. Any step ends the
whole run, by `Settled`, once nothing is left to find.
"""

import time
from dataclasses import replace

import numpy as np

from ..bounds.bound import Verdict
from ..bounds.table import bounds_for, decide
from ..heuristics.starts import begin, cvar_start, finish
from ..heuristics.table import improve, keep_improving, refine
from ..model.caps import budget_row
from ..model.model import Model
from ..numerics import tolerances
from ..runtime.context import SolverFailure
from ..runtime.run import Run
from .targets import Attempt, Targets

_LEAST = 10  # work for which a target is still worth setting up
_PRECISION = 0.04  # of the gap, to which a target is bisected: less tightens the bound a little, in more steps
_FRUITLESS = 0.1  # the same while no target has been decided, on limited work
_SEARCH_SHARE = 0.3  # of a time limit, before the bound gets its turn
_TRIAL = 0.2  # of the time that is then left, in which the bound must show that it pays: more give slow ones a chance
_PAYING = 0.01  # of the gap, that it must close for that, with the opposite trade
_REFINING = 1000  # work around a point that a bound has found: more spare it some of its next ones
_SMALL = 250  # scenarios, and columns, up to which a MILP comes first: more prove more, and waste a second on others
_ENUMERABLE = 100  # leaves up to which conflicts are sooner done than a MILP is set up
_CLOSING = 0.7  # of the gap, that a MILP's first try may leave for it to get a second: more begin ones that do not end
_PROBE = 5000  # work for the first target where no bound is known, which grows with each step back


class Scheduler:
    def __init__(self, model: Model, run: Run) -> None:
        """Solves the relaxation, which settles a convex model."""
        self.model, self.run, self.work, self.targets = model, run, run.context.work, Targets()
        self.beyond = np.inf  # a target that the bounds without branching cannot decide
        self.failed = False  # whether a solver has failed in a proof, after which none is tried
        with run.using("relaxation"):
            self.relaxed = begin(model, run)

    @property
    def leaves(self) -> float:
        """The rough size of a proof. Infinite if no bound applies."""
        model, bounds = bounds_for(self.model, self.run)
        z = self.relaxed if self.run.best is None else self.run.best.z
        return bounds[0].leaves(model, z) if bounds else np.inf

    @property
    def searches_by_milp(self) -> bool:
        """Whether the model has integers, and a MILP without big-Ms that finds them better than any heuristic."""
        mixed = self.model.only_tails and self.model.core.integer.any()
        return bool(mixed and any(bound.steady for bound in bounds_for(self.model, self.run)[1][:1]))

    @property
    def suits_milp(self) -> bool:
        """Whether it is a small linear model for which the compiled proof is not made, as it is for a simplex."""
        model, core = self.model, self.model.core
        terms = [term for term in model.terms if not term.convex]
        if not core.linear or core.size > _SMALL or any(getattr(term, "outcomes", None) is None for term in terms):
            return False
        rows = sum(len(term.values(np.zeros(core.size))) for term in terms)
        plain = model.only_tails and not core.integer.any()
        simplex = plain and all(budget_row(core, tail.outcomes.columns) for tail in model.tails)
        return rows <= _SMALL and not simplex and not (plain and self.leaves <= _ENUMERABLE)

    def prove_by_milp(self, work: float) -> bool:
        """Returns whether it closed much of the gap, or had none to go by."""
        run, before = self.run, self.run.value - self.run.bound
        run.by_milp, began = True, self.work.done
        try:
            self.prove(work)
        finally:
            run.by_milp = False
        gap, size = run.value - run.bound, abs(run.value)
        return self.work.done - began < work / 2 or gap < _CLOSING * (before if before < np.inf else size)

    def first_point(self) -> None:
        """The CVaR restriction's, polished."""
        with self.run.using("CVaR start"):
            for z in [*self.run.starts, cvar_start(self.model, self.run)]:
                finish(self.model, self.run, z)

    def search(self, share: float = 1.0) -> None:
        """With this share of the heuristics' default work."""
        self.run.check()
        if not (self.run.searched and self.run.value < np.inf):
            improve(self.model, self.run, share)

    def search_until(self, share: float) -> None:
        """Until this share of the time limit has passed, if there is one."""
        run = self.run
        for _ in keep_improving(self.model, run) if run.options.time_limit is not None and share else ():
            run.check()
            if time.monotonic() >= run.began + share * (run.options.time_limit or 0):
                break
        run.check()

    def fill_time(self, proving: bool) -> None:
        """The search has the first part of a time limit. The bound has a trial, and the rest only if that pays."""
        run = self.run
        if proving:
            self.search_until(0.0 if self.searches_by_milp and run.value < np.inf else _SEARCH_SHARE)
            before, trial = (run.value, run.bound), _TRIAL * 1000 * run.context.remaining()
            if not (steady := any(bound.steady for bound in bounds_for(self.model, run)[1][:1])):
                self.bisect(trial)
                self.raise_bound(trial)
            gap = run.value - run.bound
            if steady or run.value == np.inf or before[0] - before[1] > (1 + _PAYING) * gap:
                self.bisect()
                self.raise_bound()
        self.search_until(1.0)

    def prove(self, work: float) -> None:
        """Try the proof itself, again after each better point, within this much work."""
        end = self.work.done + work
        while end - self.work.done >= _LEAST and self._attempt(self.run.target, end - self.work.done):
            pass

    def bisect(self, work: float = np.inf) -> bool:
        """Find the best target that a bound without branching decides. Returns False if it tried in vain."""
        run, end, before = self.run, self.work.done + work, self.run.bound
        if not bounds_for(self.model, run, branching=False)[1]:
            return True
        if run.value == np.inf:
            self._attempt(np.inf, work, branching=False)
        stride, self.beyond = 1.0, min(self.beyond, run.target)
        while run.value < np.inf and self.work.done < end and not self.failed and stride < tolerances.FAR:
            precision = _FRUITLESS if run.bound == before and work < np.inf else _PRECISION
            if self.beyond - run.bound < precision * (run.target - run.bound):
                break
            target = (run.bound + self.beyond) / 2 if run.bound > -np.inf else self.beyond - (stride := 4 * stride)
            if not self._attempt(target, end - self.work.done, branching=False):
                self.beyond = target
        return run.bound > before

    def raise_bound(self, work: float = np.inf, to_finish: float = 0.0) -> None:
        """Decide ever harder targets within this work, or within `to_finish` while the proof is expected to fit."""
        run, began, stride = self.run, self.work.done, 1.0
        if not (bounds := bounds_for(self.model, run)[1]):
            return
        if bounds[0].steady or run.value == np.inf:
            self.prove(work)
        while not (self.failed or bounds[0].steady or run.value == np.inf):
            run.check()
            spent, goal = self.work.done - began, run.target
            left = max(work, to_finish * (self.targets.estimate(run.bound, goal) <= to_finish - spent)) - spent
            if run.bound == -np.inf:
                plan, stride = (goal - stride, min(_PROBE * stride, left / 2)), 4 * stride
            else:
                plan = self.targets.next(run.bound, goal, left, run.context.remaining(), self.leaves) or (goal, 0.0)
            if plan[1] < _LEAST:
                return
            before, clock, best = replace(self.work), time.monotonic(), run.best
            self._attempt(*plan)
            if run.bound >= plan[0] or run.best is best:
                setup = self.work.setup - before.setup
                spent = self.work.done - before.done - setup + 5 if run.bound >= plan[0] else plan[1]
                attempt = Attempt(plan[0], spent, setup, time.monotonic() - clock)
                self.targets.record(attempt, run.bound >= plan[0])

    def _attempt(self, target: float, work: float, branching: bool = True) -> bool:
        """Decide, and act on the verdict. Returns whether there was progress."""
        run, best, verdict = self.run, self.run.best, Verdict()
        run.check()
        try:
            with self.work.within(0 if self.failed else work):
                verdict = decide(self.model, run, target, branching)
        except SolverFailure as failure:
            self.failed = True
            run.context.troubles.add(f"the proof stopped because {failure}")
        if verdict.unbounded:
            run.prove_unbounded(lambda: verdict.ray)
        with run.using(verdict.method):
            if verdict.z is not None:
                run.offer(verdict.z)
            run.prove(verdict.bound)
        if verdict.z is not None and run.bound < run.target:
            with self.work.within(_REFINING):
                refine(self.model, run, verdict.z)
        run.check()
        if verdict.z is not None and run.best is best and run.bound < target:
            self.failed = True
            run.note("The proof met a point that holds only within the solvers' tolerances, and stopped there.")
        return run.bound >= target or run.best is not best
