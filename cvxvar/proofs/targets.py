"""Closes the gap by deciding ever harder targets, so that the bound is useful whenever the solve is ended."""

import time
from typing import NamedTuple

import numpy as np

from ..layers.dispatch import refine
from ..model.model import Model
from ..run import Run
from .decision import decide
from .milp import only_mixing

# Work is counted in subproblems or nodes, each of which takes about a millisecond.
_TRIVIAL = 30  # below which a target says nothing about the cost of the next
_GROWTH = 3.5  # in work from one target to the next: less raises the bound more often, and repeats more work
_LEAP = 12.0  # times the last work, within which the proof itself is tried next, with the same trade
_OVERRUN = 4.0  # times that, at which a target is given up for an easier one: more waits longer for a new bound


class _Decided(NamedTuple):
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
    done: list[_Decided] = []
    caution, stride = 1.0, 1.0
    while True:
        run.check()
        target, work = run.target, np.inf
        if target < np.inf and run.bound == -np.inf:
            target, work, stride = target - stride, 5000 * stride, 4 * stride
        elif target < np.inf:
            step = _next_step(done, target - run.bound, run.context.remaining())
            if step is None:
                return
            target = target if step * caution >= target - run.bound else run.bound + step * caution
            work = _OVERRUN * _LEAP * max(done[-1].work if done else 0, _TRIVIAL) / caution
        began = time.monotonic()
        spent, decided = _attempt(model, run, target, work, compiled=True)
        if run.bound >= target:
            done.append(_Decided(target, spent + 5, time.monotonic() - began))
        caution = min(2 * caution, 1.0) if decided else caution / 3
        if not decided and (work == np.inf or caution < 1e-6):
            run.note("The proof met a point that holds only within the solvers' tolerances, and stopped there.")
            return


def _next_step(done: list[_Decided], gap: float, seconds: float) -> float | None:
    if not done or done[-1].work < _TRIVIAL:
        return gap if len(done) >= 5 else gap / 2
    last, affordable = done[-1], seconds / max(done[-1].seconds, 1e-6)
    if affordable < 1:
        return None
    if len(done) == 1:
        return gap / 4
    earlier = done[-min(len(done), 3)]  # two steps back, as the work of one is noisy
    rate = np.log(max(last.work / earlier.work, 1.3)) / max(last.target - earlier.target, 1e-12)
    if rate * gap <= np.log(min(_LEAP, affordable)):
        return gap
    growth = 0.65 * affordable if affordable < 2.5 * _GROWTH else _GROWTH  # the last step takes what time there is
    return float(np.log(max(growth, 1.1)) / rate)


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
