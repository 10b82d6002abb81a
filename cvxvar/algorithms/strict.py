"""Strict inequalities. Points come from the Model, which clears each by a margin, and bounds from its closure."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..convex.local import local_answer
from ..numerics.arrays import Array
from ..runtime.run import Run, Settled


def over_margins(run: Run, search: Callable[[Run], None], prove: Callable[[Run], None]) -> None:
    """What the search proves holds only with the margins, so it is not passed on."""
    model, columns = run.model, run.margins
    child = run.image(model, lambda z: z, run.objective)
    child.options = replace(child.options, prove=False, time_limit=None)
    child.starts, child.neighbours = run.starts, run.neighbours
    if run.best is not None:
        child.offer(run.best.z)
    with suppress(Settled):
        search(child)
    run.crossfit, run.runners_up = child.crossfit, child.runners_up
    if child.unbounded:
        run.prove_unbounded(lambda: child.ray)
    if run.options.out_of_sample and child.best is not None:
        run.prefer(child.best.z)

    def moved(z: Array, margins: Array | float) -> Array:
        z = z[: model.core.size].copy()
        z[columns] = margins
        return z

    def cleared(z: Array) -> Array | None:
        """The best point that keeps the same scenarios as this one of the closure, and clears them."""
        if run.options.out_of_sample or closure.value >= run.value:
            return None
        answer = local_answer(closed, run.context, z, (columns, model.core.lower[columns]))
        return None if answer is None else answer.z[: model.core.size]

    closed = replace(model, core=model.core.with_bounds(columns, 0.0, 0.0))
    closure = run.image(closed, cleared, run.objective)
    closure.options = replace(closure.options, gap=run.options.gap / 2, out_of_sample=False)
    closure.on_bound, closure.searched = run.prove, True
    if run.best is not None:
        closure.starts = [moved(run.best.z, 0.0)]
        closure.offer(closure.starts[0])
    with suppress(Settled):
        prove(closure)
    run.margin_binds = closure.value < (run.target if run.value < np.inf else np.inf)
    if run.margin_binds:
        run.note("Better points lie on the threshold of an event that must be avoided, and the bound counts them.")
