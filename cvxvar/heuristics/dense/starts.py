"""Where the starts of a batch stand, and how much their quantiles are smoothed at first.

The best settings differ from problem to problem, so each start draws its own from a wide range. All are in spreads.
"""

import numpy as np

from ...kernels.program import LANES, Integers, Program
from ...numerics.arrays import Array
from .task import Task

_FRESH_WIDTHS = 0.11, 1.35  # a wide kernel finds the broad basins, and a narrow one those that smoothing hides
_BRED_WIDTHS = 0.055, 0.34  # a wide one forgets more of the parents
_SCATTER = 0.4, 1.6  # of a fresh start from its parents: further finds other basins, but ends worse on average
_KICK = 0.95  # the same for a bred start, in widths
_CROSSING = -0.35, 0.7  # how far a start lies from one parent towards the other
_HOLDING = 0.5  # the share of batches that keep most of a parent's integers: more refine, fewer find other ones
_BIAS = 1.5  # with 1 all parents are equally likely; with more, the best are preferred


def pick(count: int, shape: int | tuple[int, ...], rng: np.random.Generator) -> Array:
    """Random ranks among so many parents."""
    return (rng.random(shape) ** _BIAS * count).astype(int)


def starting_points(parents: Array, free: int, fresh: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """One point for each lane, and its first width. A share of them is `fresh`, and the others are bred."""
    is_fresh = rng.permutation(LANES) < fresh * LANES
    widths = np.where(is_fresh, log_uniform(_FRESH_WIDTHS, rng), log_uniform(_BRED_WIDTHS, rng))
    one, other = parents[pick(len(parents), (2, LANES), rng)]
    points = one + (other - one) * rng.uniform(*_CROSSING, (LANES, 1))
    distances = np.where(is_fresh, log_uniform(_SCATTER, rng), _KICK * widths)
    points[:, :free] += (distances / free**0.5)[:, None] * rng.standard_normal((LANES, free))
    return points, widths


def partly_fixed(program: Program, integers: Integers, parents: Array, task: Task, rng: np.random.Generator) -> Program:
    """Some batches follow their starts with most integers as in a parent, so that their dropped sets suit those."""
    if task.parents[0].value == np.inf or rng.random() > _HOLDING:
        return program
    rows, floors = slice(integers.first, None), program.floors.copy()
    fixed = np.repeat(rng.random(len(integers.units)) < rng.uniform(0.6, 1), 2)
    floors[rows] = np.where(fixed, program.rows[rows] @ parents[pick(len(parents), 1, rng)[0]], floors[rows])
    return program._replace(floors=floors)


def log_uniform(span: tuple[float, float], rng: np.random.Generator) -> Array:
    """One number for each lane."""
    return span[0] * (span[1] / span[0]) ** rng.random(LANES)
