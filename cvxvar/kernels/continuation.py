"""Proximal gradient steps on smoothed quantiles, for one start in each lane of a vector.

A term's smoothed quantile is the `q` with `sum(mass * K((q - margin) / width)) = target`, where `K` is the
distribution function of Epanechnikov's kernel. Its support is bounded, so only a band of rows has any weight.
"""

from typing import Any, NamedTuple

import numpy as np

from ..numerics.arrays import Array
from .jit import inlined, inner, integer, kernel
from .program import LANES, NOISE, Program, Smoothing, aligned
from .references import by_reference
from .simd import filled, greater, greatest, if_less, least, lesser, load, store

_MOMENTUM = 0.42  # more crosses flat valleys sooner, and overshoots more
_BAND_WIDTHS, _BAND_SPREADS = 1.9, 0.035  # above the quantile: a wider band costs more, a narrower one misses rows
_FIRST_ROUNDS, _LATER_ROUNDS = 30, 2  # of Newton's method: at a new width, and after one step
_PROPORTIONAL, _INTEGRAL = 20.0, 0.25  # gains on a multiplier's logarithm: higher ones hold a floor tighter, or swing
_FAR = 1e30

WIDTH, LENGTH, STRETCH, SHAKE, BLUR, ALLOWANCE = range(6)  # a stage's settings; each term has its own allowance


class Lanes(NamedTuple):
    """The state of the starts. Each table has one column a start, in single precision."""

    position: Array
    previous: Array
    probe: Array  # where the gradient is taken
    gradient: Array
    target: Array  # the point after a plain gradient step, and below it what ADMM asks of the limits
    limits: Array  # their values
    duals: Array  # ADMM's, scaled
    levels: Array  # each term's smoothed quantile
    log_multipliers: Array  # the logarithm of each multiplier over its first guess
    margins: Array  # of the rows of one term
    lowest: Array  # the same with one row a scenario counted, if scenarios have several
    band: Array  # the rows that can have weight in this stage, term after term
    band_ends: Array
    weighted: Array  # those that have it in this step
    every: Array

    @classmethod
    def blank(cls, program: Program) -> "Lanes":
        (rows, width), terms = program.rows.shape, len(program.budgets)
        limits, longest = rows - program.first_rows[-2], np.diff(program.first_rows[program.first_scenarios]).max()
        several = program.first_rows[-2] > len(program.masses)
        heights = np.array([*[width] * 4, width + limits, limits, limits, terms, terms, longest, several * longest]) + 4
        tables = np.split(aligned(heights.sum(), LANES, dtype=np.float32), np.cumsum(heights[:-1]))
        lists = (np.zeros(length, dtype=np.int64) for length in (rows + 1, terms + 1, longest + 1))
        return cls._make([*tables, *lists, np.arange(max(rows, width))])


@inner
def _multiply(matrix: Array, listed: Array, columns: int, lanes: Array, out: Array) -> None:
    """`out[:len(listed)] = matrix[listed, :columns] @ lanes[:columns]`. Four rows at a time fill the registers."""
    last = len(listed) - 1
    for i in range(0, len(listed), 4):
        r0, r1, r2, r3 = listed[i], listed[min(i + 1, last)], listed[min(i + 2, last)], listed[min(i + 3, last)]
        a = b = c = d = filled(lanes, 0.0)
        for j in range(columns):
            x = load(lanes, j, 0)
            a, b = a + x * matrix[r0, j], b + x * matrix[r1, j]
            c, d = c + x * matrix[r2, j], d + x * matrix[r3, j]
        store(out, i, 0, a)
        store(out, i + 1, 0, b)
        store(out, i + 2, 0, c)
        store(out, i + 3, 0, d)


@inner
def _add_rows(matrix: Array, listed: Array, columns: int, weights: Array, out: Array) -> None:
    """`out[:columns] += matrix[listed, :columns].T @ weights[:len(listed)]`."""
    for block in range(0, len(listed), 64):  # of rows that stay in the cache
        for j in range(0, columns, 4):
            a, b, c, d = load(out, j, 0), load(out, j + 1, 0), load(out, j + 2, 0), load(out, j + 3, 0)
            for i in range(block, min(block + 64, len(listed))):
                row, x = np.uintp(listed[i]), load(weights, i, 0)
                a, b = a + x * matrix[row, np.uintp(j)], b + x * matrix[row, np.uintp(j + 1)]
                c, d = c + x * matrix[row, np.uintp(j + 2)], d + x * matrix[row, np.uintp(j + 3)]
            store(out, j, 0, a)
            store(out, j + 1, 0, b)
            store(out, j + 2, 0, c)
            store(out, j + 3, 0, d)


@inlined
def _measure(program: Program, smoothing: Smoothing, lanes: Lanes, rows: Array, blur: Any, seed: int) -> None:
    """The margins of these rows at the probe, each scenario blurred by noise of its own."""
    margins, owners, floors, noise = lanes.margins, program.owners, program.floors, smoothing.noise
    _multiply(program.rows, rows, program.size - len(program.budgets), lanes.probe, margins)
    for i in range(len(rows)):
        row = np.uintp(rows[i])
        shift = blur * load(noise, 0, (seed + 17 * owners[row]) & (NOISE - 1))
        store(margins, i, 0, load(margins, i, 0) - floors[row] + shift)


@inner
def _keep_lowest(owners: Array, rows: Array, margins: Array, lowest: Array) -> None:
    """Copy the margins, with all but the lowest row of each scenario far out of the way."""
    start = 0
    while start < len(rows):
        end, bottom = start + 1, load(margins, start, 0)
        while end < len(rows) and owners[rows[end]] == owners[rows[start]]:
            end, bottom = end + 1, lesser(bottom, load(margins, end, 0))
        for i in range(start, end):
            margin = load(margins, i, 0)
            store(lowest, i, 0, if_less(bottom, margin, _FAR, margin))
            bottom = if_less(bottom, margin, bottom, -_FAR)  # of equal rows, the first
        start = end


@inner
def _quantile(masses: Array, margins: Array, rows: Array, target: float, level: Any, width: Any, rounds: int) -> Any:
    """Newton steps from `level`, each at most twice as long as the last could be, and within the known bracket."""
    low, high, reach, inverse = filled(margins, -_FAR), filled(margins, _FAR), width, 1.0 / width
    for _ in range(rounds):
        mass = density = filled(margins, 0.0)
        for i in range(len(rows)):
            u = lesser(greater((level - load(margins, i, 0)) * inverse, -1.0), 1.0)
            weight, square = masses[np.uintp(rows[i])], u * u
            mass += weight * (2.0 + u * (3.0 - square))
            density += weight * (1.0 - square)
        missing = target - 0.25 * mass
        low, high = if_less(0.0, missing, level, low), if_less(0.0, missing, high, level)
        step = lesser(greater(missing * width / (0.75 * density + 1e-20), 0.0 - reach), reach)
        ahead, middle, reach = level + step, 0.5 * (low + high), 2.0 * reach
        level = if_less(ahead, low, middle, if_less(high, ahead, middle, ahead))
        if greatest(greater(step, 0.0 - step) * inverse) < 0.2:
            break
    return level


@inner
def _weigh(masses: Array, margins: Array, rows: Array, level: Any, width: Any, factor: Any, weighted: Array) -> int:
    """List the rows with weight in the quantile's gradient. Their weights, times a factor, replace the margins."""
    count, density, inverse = 0, filled(margins, 1e-20), 1.0 / width
    for i in range(len(rows)):
        u = (level - load(margins, i, 0)) * inverse
        weight = greater(1.0 - u * u, 0.0) * masses[np.uintp(rows[i])]
        density += weight
        store(margins, count, 0, weight)
        weighted[count] = rows[i]
        count += greatest(weight) > 0
    factor = factor / density
    for i in range(count):
        store(margins, i, 0, load(margins, i, 0) * factor)
    return count


@inner
def _steer(log_multipliers: Array, term: int, miss: Any) -> Any:
    """The factor on a term's multiplier, from a controller that answers to how far the term misses its level."""
    miss = lesser(greater(miss, -0.2), 0.2)
    logarithm = lesser(greater(load(log_multipliers, term, 0) + _INTEGRAL * miss, -6.0), 8.0)
    store(log_multipliers, term, 0, logarithm)
    factor = 1.0 + (logarithm + _PROPORTIONAL * miss) / 16.0
    for _ in range(4):  # near enough to the exponential
        factor *= factor
    return factor


@inlined
def _add_term(
    program: Program, smoothing: Smoothing, lanes: Lanes, term: int, stage: Array, new: bool, seed: int
) -> Any:
    """Add a term's gradient, times its multiplier, which is returned. A `new` stage looks at all rows for its band."""
    first_rows, first_scenarios, start = program.first_rows, program.first_scenarios, lanes.band_ends[term]
    rows, width = lanes.band[start : lanes.band_ends[term + 1]], load(stage, WIDTH, 0)
    if new:
        rows = lanes.every[first_rows[first_scenarios[term]] : first_rows[first_scenarios[term + 1]]]
    _measure(program, smoothing, lanes, rows, load(stage, BLUR, 0), seed)
    margins = lanes.margins
    if first_rows[len(program.masses)] > len(program.masses):
        margins = lanes.lowest
        _keep_lowest(program.owners, rows, lanes.margins, margins)
    level, rounds = load(lanes.levels, term, 0), integer(_FIRST_ROUNDS if new else _LATER_ROUNDS)
    level = _quantile(smoothing.masses, margins, rows, smoothing.targets[term], level, width, rounds)
    store(lanes.levels, term, 0, level)
    if new:
        end, edge = start, level + _BAND_WIDTHS * width + _BAND_SPREADS
        for i in range(len(rows)):
            lanes.band[end] = rows[i]
            end += least(load(lanes.margins, i, 0) - edge) < 0
        lanes.band_ends[term + 1] = end
    multiplier = filled(margins, smoothing.multipliers[term])
    if smoothing.steered[term]:
        multiplier *= _steer(lanes.log_multipliers, term, 0.0 - level - load(stage, ALLOWANCE + term, 0))
    count = _weigh(smoothing.masses, margins, rows, level, width, multiplier, lanes.weighted)
    _add_rows(program.rows, lanes.weighted[:count], program.size - len(program.budgets), margins, lanes.gradient)
    return multiplier


@inlined
def _project(program: Program, smoothing: Smoothing, lanes: Lanes) -> None:
    """One sweep of ADMM from the target towards the limits, which hold only as the sweeps add up."""
    size, first = program.size - len(program.budgets), program.first_rows[len(program.masses)]
    limits = lanes.every[first : len(program.rows)]
    _multiply(smoothing.projector, lanes.every[:size], size + len(limits), lanes.target, lanes.position)
    _multiply(program.rows, limits, size, lanes.position, lanes.limits)
    for i in range(len(limits)):
        asked = load(lanes.duals, i, 0) + load(lanes.limits, i, 0)
        allowed = greater(asked, program.floors[first + i])
        store(lanes.duals, i, 0, asked - allowed)
        store(lanes.target, size + i, 0, 2.0 * allowed - asked)


@kernel
def follow(given: Program, known: Smoothing, memory: Lanes, stages: Array, steps: int, seed: int) -> None:
    """Take so many steps at each stage's settings, on the objective less the multipliers times the quantiles.

    A step has the stage's LENGTH over the largest multiplier, and its gradient is taken SHAKE away from the point.
    STRETCH is that length over the last stage's, and ALLOWANCE is how far under 0 a steered quantile may stay.
    """
    program, smoothing, lanes = by_reference(given), by_reference(known), by_reference(memory)
    size, offset = program.size - len(program.budgets), seed
    for index in range(len(stages)):
        stage = stages[index]
        for i in range(len(lanes.duals)):
            store(lanes.duals, i, 0, load(lanes.duals, i, 0) * load(stage, STRETCH, 0))
        for step in range(steps):
            offset += 7919 + integer(1e6 * stage[WIDTH, 0])
            for j in range(size):
                x = load(lanes.position, j, 0)
                shake = load(stage, SHAKE, 0) * load(smoothing.noise, 0, (offset + 19 * j) & (NOISE - 1))
                probe = x + _MOMENTUM * (x - load(lanes.previous, j, 0)) + shake
                store(lanes.previous, j, 0, x)
                store(lanes.probe, j, 0, probe)
                store(lanes.gradient, j, 0, 0.0 - program.cost[j] - program.curvature[j] * probe)
            largest = filled(stage, 1.0)
            for term in range(len(program.budgets)):
                largest = greater(largest, _add_term(program, smoothing, lanes, term, stage, step == 0, seed))
            length = load(stage, LENGTH, 0) / largest
            for j in range(size):
                store(lanes.target, j, 0, load(lanes.probe, j, 0) + length * load(lanes.gradient, j, 0))
            _project(program, smoothing, lanes)
