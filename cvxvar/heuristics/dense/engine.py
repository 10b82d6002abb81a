"""The default search on a continuous model with tail terms."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...kernels.loading import is_loaded
from ...model.model import Model
from ...numerics.arrays import Array, padded
from ...runtime.context import Context, OutOfTime
from ...runtime.run import Run
from ..multistart import Job, multistart
from ..starts import finish
from .effort import Effort
from .elite import Elite
from .incumbent import Incumbent
from .reduction import Reduction
from .task import Outcome, Task


class Search:
    """Breeds batches of starts from an elite, and confirms each gain with an exact subproblem."""

    def __init__(self, model: Model, run: Run, starts: Sequence[Array], neighbours: Sequence[Array] = ()) -> None:
        """The `starts` are polished exactly. The `neighbours` only join the first batches."""
        self.run, self.incumbent = run, Incumbent(model, run, starts)
        first, *others = (padded(z, model.core.size) for z in [*self.incumbent.points(), *neighbours])
        self.elite = Elite(first, others, fresh=not neighbours)

    def batches(self, effort: Effort) -> Iterator[None]:
        """Search, yielding after each batch."""
        run, elite, incumbent, done, idle, work = self.run, self.elite, self.incumbent, 0, 0, 0.0

        def propose(running: int, context: Context) -> Job | None:
            allowed = effort.at(incumbent.binding, done).allows(done, idle, running, work)
            if allowed and (reduction := incumbent.reduction(elite.members)):
                return run_batch, reduction, elite.task(effort, run.rng, context)
            return None

        def admit(outcome: Outcome) -> None:
            nonlocal done, idle, work
            gained, outcome = incumbent.consider(outcome)
            elite.admit(outcome, incumbent.gain)
            done, idle, work = done + 1, 0 if gained or incumbent.tied else idle + 1, work + outcome.work

        run.check()
        await_kernels(run)
        yield from multistart(run, propose, admit)


def search(
    model: Model, run: Run, starts: Sequence[Array], effort: Effort, neighbours: Sequence[Array] = ()
) -> list[Array]:
    """Good points, best first. If none is feasible, it forgets the objective and looks for any point."""
    engine, core = Search(model, run, starts, neighbours), model.core
    for _ in engine.batches(effort):
        pass
    points = [*engine.incumbent.points()[:1], *engine.elite.points()[1:]]
    run.runners_up = points[1:]
    if run.value == np.inf and (core.cost.any() or core.quadratic is not None):
        with run.branch(model.derived(core.with_cost(np.zeros(core.size))), restriction=True) as child:
            child.prove(0.0)
            search(child.model, child, points[:3], effort)
        if run.best is not None and run.best.feasible:
            finish(model, run, run.best.z)
    return points


def await_kernels(run: Run, group: str | None = None) -> None:
    """By default, those of the search."""
    try:
        while not is_loaded(0.05, group or ("integers" if run.model.core.integer.any() else "search")):
            run.context.remaining()
    except OutOfTime:
        run.note(f"The {'proof' if group else 'search'} had not begun, as its code was still being loaded or compiled.")
        raise


def run_batch(reduction: Reduction, task: Task) -> Outcome:
    from . import batch  # late, as it loads Numba

    return batch.run(reduction, task)
