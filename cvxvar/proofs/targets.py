"""Closes the gap by deciding ever harder targets, so that the bound is useful whenever the solve is ended."""

import time
from typing import NamedTuple

import numpy as np

from ..layers.dispatch import refine
from ..model.model import Model
from ..steps.run import Run
from .decision import decide
from .milp import only_mixing

# Work is counted in subproblems or nodes, each of which takes about a millisecond.
_TRIVIAL = 30  # below which a target says little about the cost of the next
_GROWTH = 3.5  # in work from one target to the next: less raises the bound more often, and repeats more work
_LEAP = 8.0  # times the last work, within which the proof itself is tried next, with the same trade
_OVERRUN = 4.0  # times the expected work, at which a target is given up for an easier one: more waits longer for it
_STRIDE = 0.3  # of the gap, at most, for a step short of the proof: more needs fewer steps, and fails more often
_LAST = 0.55  # of the time that is left, for a step after which none fits: more goes further, and fails more often


class _Attempt(NamedTuple):
    target: float
    work: float
    seconds: float


def prove_within(model: Model, run: Run, work: float, compiled: bool = False) -> None:
    """Try the proof itself, again after each better point, within this much work."""
    while work > 0:
        spent, decided = _attempt(model, run, run.target, work, compiled)
        work = work - spent - 1 if decided else 0


def raise_bound(model: Model, run: Run) -> None:
    """Until the proof is done, or no further target fits in the time left.

    Work grows about exponentially as the target nears the incumbent. The last targets give the rate, and so a step
    that multiplies the work by a constant, which keeps all of them together a fraction of the last.
    """
    if only_mixing(model):  # its own bound is tight, and rises by itself
        prove_within(model, run, np.inf)
    done, failed, stride = list[_Attempt](), None, 1.0
    while True:
        run.check()
        target, work = run.target, np.inf
        if target < np.inf and run.bound == -np.inf:
            target, work, stride = target - stride, 5000 * stride, 4 * stride
        elif target < np.inf:
            if (plan := _next(done, failed, run.bound, target, run.context.remaining())) is None:
                return
            target, work = plan
        began, best = time.monotonic(), run.best
        spent, _ = _attempt(model, run, target, work, compiled=True)
        attempt = _Attempt(target, spent + 5, time.monotonic() - began)
        if run.bound >= target:
            done.append(attempt)
            failed = failed and failed._replace(work=failed.work / 2)  # it is tried again before long
        elif run.best is best and spent < min(work, 1e9) / 2:
            run.note("The proof met a point that holds only within the solvers' tolerances, and stopped there.")
            return
        elif run.best is best:
            failed = attempt


def _next(
    done: list[_Attempt], failed: _Attempt | None, bound: float, goal: float, seconds: float
) -> tuple[float, float] | None:
    """The next target, and the work that it is allowed."""
    last = done[-1] if done else _Attempt(bound, 1.0, 0.0)
    failed = failed if failed is not None and failed.target > bound else None
    if last.work < _TRIVIAL and failed is None:
        return goal if len(done) >= 5 else (bound + goal) / 2, _OVERRUN * _GROWTH * _TRIVIAL
    # The work of one target is noisy, so the rate is measured from one that was clearly easier, yet took work.
    easier = next((each for each in done[::-1] if _TRIVIAL / 2 < each.work < last.work / 2.5), None)
    rate = 6 / (goal - bound) if easier is None else np.log(last.work / easier.work) / (last.target - easier.target)
    if easier is None and (flat := [each for each in done[:-1] if each.work > _TRIVIAL / 2]):
        rate = min(rate, np.log(2.5) / (last.target - flat[0].target))
    if (affordable := seconds / max(last.seconds, 1e-6)) < 1.5:
        return None
    growth = max(_LAST * affordable, 1.2) if affordable < 3 * _GROWTH else max(_GROWTH, 2 * _TRIVIAL / last.work)
    growth = _LEAP if rate * (goal - bound) <= np.log(min(_LEAP, affordable)) else growth
    target, work = min(bound + float(np.log(growth) / rate), goal), _OVERRUN * growth * last.work + _TRIVIAL
    if target < goal:  # the rate itself rises, so that a long step is a gamble
        target = min(target, bound + _STRIDE * (goal - bound))
    if affordable >= 3 * _GROWTH:  # and one that fails must leave time for another
        work = min(work, _LAST * affordable * last.work)
    if failed is not None and work < 3 * failed.work:  # so it is not expected to reach that target
        target = min(target, (bound + failed.target) / 2)
        work = max(work, failed.work) * (1.3 if last.work > _TRIVIAL else 2.5)
    return target, work


def _attempt(model: Model, run: Run, target: float, work: float, compiled: bool) -> tuple[float, bool]:
    """Decide, and act on the verdict. Returns the work, and whether there was progress."""
    run.check()
    best = run.best
    verdict = decide(model, run, target, work, compiled)
    if verdict.unbounded:
        run.prove_unbounded(lambda: verdict.ray)
    if verdict.z is not None:
        run.offer(verdict.z)
    run.prove(verdict.bound)
    if verdict.z is not None:
        refine(model, run, verdict.z)
    run.check()
    return verdict.work, verdict.bound >= target or run.best is not best
