"""One batch of starts, from continuation to swaps: the piece of work for a thread or a worker."""

import numpy as np

from ...runtime.context import OutOfTime
from .continuation import PASSES, continued
from .effort import SCATTERED
from .reduction import Reduction
from .shortlist import Shortlist, shortlisted
from .starts import partly_fixed, pick, starting_points
from .swaps import improved, subset_fits
from .task import Candidate, Outcome, Task

_ENTRANTS = 14  # ends of the continuation that are polished: the last ones are seldom worth it
_AFFORDABLE = 100  # coordinates up to which all of those are: a polish costs their cube
_LARGE_BUDGET = 0.2  # from which fits to a few scenarios join the starts: they find far basins, and cost half a batch
_FURTHER = 4.0  # times as far, for half the starts in a scattered feasible set: more finds far parts, and wastes more
_FEW = 32  # coordinates up to which they do: with more, hardly a subset is free of outliers


def run(reduction: Reduction, task: Task) -> Outcome:
    program, rng = reduction.program, np.random.default_rng(task.seed)
    known = reduction.coordinates(np.array([*(parent.z for parent in task.parents), *task.neighbours]))
    parents, neighbours = known[: len(task.parents)], known[len(task.parents) :]

    starts, widths = starting_points(parents, program.free, task.fresh, rng)
    if program.budgets.max() > SCATTERED:
        starts[::2] = parents[0] + _FURTHER * (starts[::2] - parents[0])
    try:
        held = program if reduction.integers is None else partly_fixed(program, reduction.integers, parents, task, rng)
        ends, log_multipliers = continued(held, reduction.smoothing, starts, widths, parents[0], task, rng)
    except OutOfTime:
        return Outcome([], None, task.epoch)
    entrants = np.vstack([parents[pick(len(parents), 1, rng)], neighbours, ends[: min(task.starts, _ENTRANTS)]])
    if program.budgets.max() >= _LARGE_BUDGET and program.size <= _FEW:
        entrants = np.vstack(
            [
                entrants[:1],
                subset_fits(program, reduction.smoothing.multipliers, parents[0], rng, task.context),
                entrants[1:],
            ]
        )
    short = shortlisted(program, parents[0], entrants) if reduction.integers is None else Shortlist.whole(program)
    entrants = entrants[: 2 + len(neighbours) + int(_ENTRANTS * (_AFFORDABLE / short.program.size) ** 3)]
    found, priced = improved(
        short.program, reduction.integers, short.coordinates(entrants), task.swaps, rng, task.context
    )

    values = reduction.constant + reduction.unit * (found.values + short.constant)
    points = reduction.points(short.points(found.points))
    candidates = list(map(Candidate, values.tolist(), points, short.bits(found.dropped)))
    return Outcome(
        candidates, log_multipliers, task.epoch, priced * short.program.rows.shape[1] + PASSES * program.rows.size
    )
