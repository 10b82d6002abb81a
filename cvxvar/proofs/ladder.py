"""Closes the gap by asking ever harder questions, so that the bound is useful whenever the time runs out."""

import time
from contextlib import suppress

import numpy as np

from ..layers.dispatch import refine
from ..model.model import Model
from ..run import Run
from ..subproblems.backend import OutOfTime
from .asking import GLANCE, ask, tree_size
from .milp import only_mixing

_TRIVIAL = 60  # work below which a question says nothing about the cost of the next
_GROWTH = 4.0  # in work from one rung to the next
_LEAP = 40.0  # go straight for the proof once it should cost no more than this many times the last rung
_IN_REACH = 2e10  # a tree size up to which the proof is tried before any costly rung
_DASH_WORK, _DASH_SHARE = 60_000, 0.75  # what that attempt may spend: work, and its share of the time left


def settle(model: Model, run: Run, work: float) -> None:
    """Ask for the proof itself, again after each better point, within this much work."""
    while work > 0:
        spent, decided = _put(model, run, run.target, work)
        work = work - spent - 1 if decided else 0


def climb(model: Model, run: Run) -> None:
    """Until the proof is done, or no further rung fits in the time left.

    Work grows about exponentially as the target nears the incumbent. The last two rungs give the rate, and so a
    step that multiplies the work by a constant, which keeps all rungs together a fraction of the last.
    """
    if only_mixing(model):  # its own bound is tight, and rises by itself
        settle(model, run, np.inf)
    elif run.best is not None and tree_size(model, run.best.z) <= _IN_REACH:
        _dash(model, run)
    rungs: list[tuple[float, float, float]] = []  # target, work, seconds
    caution, stride = 1.0, 1.0
    while True:
        run.check()
        target, work = run.target, np.inf
        if target < np.inf and run.bound == -np.inf:
            target, work, stride = target - stride, 5000 * stride, 4 * stride
        elif target < np.inf:
            step = _next_step(rungs, target - run.bound, run.context.remaining())
            if step is None:
                return
            target = target if step * caution >= target - run.bound else run.bound + step * caution
            work = 5 * _LEAP * max(rungs[-1][1] if rungs else 0, _TRIVIAL) / caution
        began = time.monotonic()
        spent, decided = _put(model, run, target, work)
        if run.bound >= target:
            rungs.append((target, spent + 10, time.monotonic() - began))
        caution = min(2 * caution, 1.0) if decided else caution / 3
        if not decided and work == np.inf:
            run.note("The proof met a point that holds only within the solvers' tolerances, and stopped there.")
            return


def _dash(model: Model, run: Run) -> None:
    """A few rungs that cost next to nothing, and then the proof itself."""
    for _ in range(6):
        gap = run.target - run.bound
        if gap == np.inf or not _put(model, run, run.bound + gap / 4, GLANCE)[1]:
            break
    context, deadline = run.context, run.context.deadline
    context.deadline = time.monotonic() + _DASH_SHARE * context.remaining()
    try:
        with suppress(OutOfTime):
            settle(model, run, _DASH_WORK)
    finally:
        context.deadline = deadline


def _next_step(rungs: list[tuple[float, float, float]], gap: float, seconds: float) -> float | None:
    if not rungs or rungs[-1][1] < _TRIVIAL:
        return gap if len(rungs) >= 5 else gap / 2
    target, work, took = rungs[-1]
    affordable = seconds / max(took, 1e-6)
    if affordable < 1:
        return None
    if len(rungs) == 1:
        return gap / 4
    rate = np.log(max(work / rungs[-2][1], 1.3)) / max(target - rungs[-2][0], 1e-12)
    if rate * gap <= np.log(min(_LEAP, affordable)):
        return gap
    return float(np.log(np.clip(affordable / 2, 1.2, _GROWTH)) / rate)


def _put(model: Model, run: Run, target: float, work: float) -> tuple[float, bool]:
    """Ask, and act on the answer. Returns the work, and whether there was progress."""
    run.check()
    best = run.best
    verdict = ask(model, run.context, target, None if best is None else best.z, work)
    if verdict.unbounded:
        run.prove_unbounded(lambda: verdict.ray)
    if verdict.z is not None:
        run.offer(verdict.z)
    run.prove(verdict.bound)
    if verdict.z is not None:
        refine(model, run, verdict.z)
    run.check()
    return verdict.work, verdict.bound >= target or run.best is not best
