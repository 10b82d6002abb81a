"""Polish and swaps on a batch of points, in rounds that each keep the better ones and spend more on them."""

from collections.abc import Callable

import numpy as np

from ...kernels.program import Integers, Program
from ...kernels.rounding import Dive, anneal_integers
from ...kernels.swaps import WORK, Found, Workspace, anneal
from ...numerics.arrays import Array
from ...runtime.context import Context

_EFFORT = (
    1100  # rows priced in a batch, per squared coordinate: some 300 swaps. More refine, fewer leave time for starts
)
_LARGE = 128  # coordinates from which the effort grows no further, so that wide programs get fewer swaps
_SURVIVORS = 4, 1  # in the later rounds. A polish alone says little of a basin, so in the first all points get swaps
_TEMPERATURE = 4.0  # in mean gains of a release: hotter crosses more ridges, and rests less in the valleys
_INTEGER_TEMPERATURE = 1.0  # the same where a move can also change integers, and so goes further
_DIVES = 36  # coordinates that count at least with integers: a move solves once for each that it rounds
_FITS, _FIT_WORK = 3, 2e5  # starts from subsets, and the rows priced for each: more subsets make a clean one likelier
_WORK_PER_CALL = 3e8  # entries of priced rows between two looks at the clock: fewer stop sooner, and polish more often


def improved(
    program: Program, integers: Integers | None, points: Array, share: float, rng: np.random.Generator, context: Context
) -> tuple[Found, int]:
    """The distinct local optima that this share of the effort reaches, best first, and the rows that were priced."""
    work, found = Workspace.blank(program, int(rng.integers(2**63))), Found.at(program, points)
    size = min(program.size, _LARGE) if integers is None else max(_DIVES, program.size // 2)
    effort = share * _EFFORT * size**2 / (len(_SURVIVORS) + 1)
    if integers is None:

        def kernel(part: Found, effort: int) -> None:
            anneal(program, work, part, effort, _TEMPERATURE, 0)
    else:
        own, dive = program._replace(floors=program.floors.copy()), Dive.blank(program, integers)

        def kernel(part: Found, effort: int) -> None:
            anneal_integers(own, integers, work, dive, part, effort, _INTEGER_TEMPERATURE)

    for survivors in (len(points), *_SURVIVORS):
        count = min(survivors, len(found.values))
        _in_calls(kernel, program, found, count, int(effort / max(count, 1)), context)
        found = _ranked(found)
    return found, int(work.counts[WORK])


def subset_fits(
    program: Program, multipliers: Array, origin: Array, rng: np.random.Generator, context: Context
) -> Array:
    """Points that are each the best of many optima for a random few scenarios, as robust regression starts from."""
    cost = program.cost.copy()
    cost[program.free : program.size] = multipliers  # under a penalty, the loosest level would win
    program = program._replace(cost=cost)
    work, found = Workspace.blank(program, int(rng.integers(2**63))), Found.at(program, np.tile(origin, (_FITS, 1)))
    trials = int(np.clip(_FIT_WORK / (len(program.rows) + 10 * program.size**2), 1, 100))
    _in_calls(lambda part, _: anneal(program, work, part, 0, 0.0, trials), program, found, _FITS, 0, context)
    return found.points


def _in_calls(
    kernel: Callable[[Found, int], None], program: Program, found: Found, count: int, effort: int, context: Context
) -> None:
    """On the first so many points, in calls that are short enough for a time limit or Ctrl-C."""
    allowed = _WORK_PER_CALL / program.rows.shape[1]
    polish = 20 * program.size**2 + 20 * len(program.rows)
    calls, at_once = int(effort / allowed) + 1, max(int(allowed / (effort + polish)), 1)
    for first in range(0, count, at_once):
        part = Found(*(array[first : min(first + at_once, count)] for array in found))
        for _ in range(calls):
            if context.expired:
                return
            kernel(part, effort // calls)


def _ranked(found: Found) -> Found:
    """Best first, without failures and repeats."""
    order, last = [], -np.inf
    for value, index in sorted(zip(found.values.tolist(), range(len(found.values)))):
        if last + 2e-6 < value < np.inf:
            order.append(index)
            last = value
    return Found(*(array.take(order, axis=0) for array in found))
