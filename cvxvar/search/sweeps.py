"""The default search on many terms: sweeps over their blocks, each with an elite of its own."""

from collections import deque
from collections.abc import Sequence

from ..model.model import Model
from ..numerics.arrays import Array
from ..parallel.pipeline import pipeline_for
from ..steps.run import Run
from .blocks import columns_of, focused
from .effort import Effort
from .elite import Elite
from .engine import await_kernels, run_batch
from .incumbent import Incumbent
from .reduction import reduced

_BATCHES = 2  # for one block in one sweep: more find its better basins before the prices have moved
_SWEEPS = 3, 8  # the fewest and the most: the later ones mostly follow the prices
_WINDOW = 2  # blocks that are searched at once: more use more cores, and see older prices
_SOLVES = 12  # exact ones in a sweep, at most: more keep the prices fresh, and each costs as much as all blocks
_REMEMBERED = 5  # points of a block that enter its next sweep, at a polish each


def sweep(model: Model, run: Run, starts: Sequence[Array], blocks: list[Array], share: float) -> list[Array]:
    """Each block's best proposal is solved exactly with all blocks free, and their dropped sets as they are."""
    incumbent, remembered = Incumbent(model, run, starts), [list[Array]() for _ in blocks]
    restarts, waiting = run.options.restarts, deque[tuple[int, Elite, float]]()
    most = max(round(share * _SWEEPS[1]), 1) if restarts is None else -(-restarts // (16 * _BATCHES))
    proposed: list[tuple[Array, Array]] = []
    await_kernels(run)
    with pipeline_for(run) as (pipeline, context):

        def begin(index: int) -> None:
            part, anchor = focused(model, blocks[index], incumbent.solutions[0])
            reduction = reduced(part, [anchor], anchor.z[None], run.rng)
            if reduction is not None:
                elite = Elite(anchor.z, remembered[index], fresh=not remembered[index])
                for _ in range(_BATCHES):
                    pipeline.put(run_batch, reduction, elite.task(Effort(1, 1, 1), run.rng, context))
                waiting.append((index, elite, reduction.gain))

        def end() -> None:
            index, elite, gain = waiting.popleft()
            for _ in range(_BATCHES):
                elite.admit(pipeline.get(), gain)
            remembered[index], columns = elite.points()[:_REMEMBERED], columns_of(model, blocks[index])
            proposed.append((columns, remembered[index][0][columns]))
            if len(proposed) * _SOLVES >= len(blocks) or not waiting:
                z = incumbent.points()[0].copy()
                for columns, values in proposed:
                    z[columns] = values
                proposed.clear()
                incumbent.confirm(z)
            run.check()

        for done in range(most):
            before = incumbent.value
            for index in range(len(blocks)):
                begin(index)
                if len(waiting) == _WINDOW:
                    end()
            while waiting:
                end()
            if restarts is None and done + 1 >= _SWEEPS[0] and incumbent.value > before - 1e-4 * abs(before):
                break
    return incumbent.points()[:1]
