"""Polish and swaps on a batch of points, in rounds that each keep the better ones and spend more on them."""

import numpy as np

from ..arrays import Array
from ..kernels.program import Program
from ..kernels.swaps import Found, Workspace, anneal
from ..subproblems.backend import Context

_EFFORT = (
    1100  # rows priced in a batch, per squared coordinate: some 300 swaps. More refine, fewer leave time for starts
)
_LARGE = 128  # coordinates from which the effort grows no further, so that wide programs get fewer swaps
_SURVIVORS = 4, 1  # in the later rounds. A polish alone says little of a basin, so in the first all points get swaps
_TEMPERATURE = 4.0  # in mean gains of a release: hotter crosses more ridges, and rests less in the valleys
_WORK_PER_CALL = 3e8  # entries of priced rows between two looks at the clock: fewer stop sooner, and polish more often


def improved(program: Program, points: Array, share: float, rng: np.random.Generator, context: Context) -> Found:
    """The distinct local optima that this share of the effort reaches, best first. At the deadline, those so far."""
    work, found = Workspace.blank(program, int(rng.integers(2**63))), Found.at(program, points)
    effort = share * _EFFORT * min(program.size, _LARGE) ** 2 / (len(_SURVIVORS) + 1)
    for survivors in (len(points), *_SURVIVORS):
        count = min(survivors, len(found.values))
        _anneal(program, work, found, count, int(effort / max(count, 1)), context)
        found = _ranked(found)
    return found


def _anneal(program: Program, work: Workspace, found: Found, count: int, effort: int, context: Context) -> None:
    """On the first so many points, in calls that are short enough for a time limit or Ctrl-C."""
    allowed = _WORK_PER_CALL / program.rows.shape[1]
    polish = 20 * program.size**2 + 20 * len(program.rows)
    calls, at_once = int(effort / allowed) + 1, max(int(allowed / (effort + polish)), 1)
    for first in range(0, count, at_once):
        part = Found(*(array[first : min(first + at_once, count)] for array in found))
        for _ in range(calls):
            if context.expired:
                return
            anneal(program, work, part, effort // calls, _TEMPERATURE)


def _ranked(found: Found) -> Found:
    """Best first, without failures and repeats."""
    order, last = [], -np.inf
    for value, index in sorted(zip(found.values.tolist(), range(len(found.values)))):
        if last + 2e-6 < value < np.inf:
            order.append(index)
            last = value
    return Found(*(array.take(order, axis=0) for array in found))
