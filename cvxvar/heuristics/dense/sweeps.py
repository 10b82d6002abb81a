"""The default search on many terms: sweeps over their blocks, each with an elite of its own."""

from collections import deque
from collections.abc import Sequence
from itertools import count

from ...kernels.program import LANES
from ...model.model import Model
from ...numerics.arrays import Array
from ...runtime.context import Context
from ...runtime.run import Run
from ..multistart import Job, multistart
from .blocks import columns_of, focused
from .effort import Effort
from .elite import Elite
from .engine import await_kernels, run_batch
from .incumbent import Incumbent
from .reduction import reduced
from .task import Outcome

_BATCHES = 2  # for one block in one sweep: more find its better basins before the prices have moved
_SWEEPS = 3, 8  # the fewest and the most: the later ones mostly follow the prices
_WINDOW = 2  # blocks that are searched at once: more use more cores, and see older prices
_SOLVES = 12  # exact ones in a sweep, at most: more keep the prices fresh, and each costs as much as all blocks
_REMEMBERED = 5  # points of a block that enter its next sweep, at a polish each


def sweep(model: Model, run: Run, starts: Sequence[Array], blocks: list[Array], share: float) -> list[Array]:
    """Each block's best proposal is solved exactly with all blocks free, and their dropped sets as they are."""
    incumbent, remembered = Incumbent(model, run, starts), [list[Array]() for _ in blocks]
    restarts, waiting, jobs = run.options.restarts, deque[tuple[int, Elite, float]](), list[Job]()
    most = max(round(share * _SWEEPS[1]), 1) if restarts is None else -(-restarts // (LANES * _BATCHES))
    proposed: list[tuple[Array, Array]] = []
    pending, admitted = deque[int](), count(1)

    def propose(running: int, context: Context) -> Job | None:
        while not jobs and pending and len(waiting) < _WINDOW:
            part, anchor = focused(model, blocks[index := pending.popleft()], incumbent.solutions[0])
            if (reduction := reduced(part, [anchor], anchor.z[None], run.rng)) is not None:
                elite = Elite(anchor.z, remembered[index], fresh=not remembered[index])
                jobs.extend(
                    (run_batch, reduction, elite.task(Effort(1, 1, 1), run.rng, context)) for _ in range(_BATCHES)
                )
                waiting.append((index, elite, reduction.gain))
        return jobs.pop(0) if jobs else None

    def admit(outcome: Outcome) -> None:
        index, elite, gain = waiting[0]
        elite.admit(outcome, gain)
        if next(admitted) % _BATCHES:
            return
        waiting.popleft()
        remembered[index], columns = elite.points()[:_REMEMBERED], columns_of(model, blocks[index])
        proposed.append((columns, remembered[index][0][columns]))
        if len(proposed) * _SOLVES >= len(blocks) or not waiting:
            z = incumbent.points()[0].copy()
            for columns, values in proposed:
                z[columns] = values
            proposed.clear()
            incumbent.confirm(z)

    await_kernels(run)
    for done in range(most):
        before = incumbent.value
        pending.extend(range(len(blocks)))
        deque(multistart(run, propose, admit), 0)
        if jobs or (restarts is None and done + 1 >= _SWEEPS[0] and incumbent.value > before - 1e-4 * abs(before)):
            break
    return incumbent.points()[:1]
