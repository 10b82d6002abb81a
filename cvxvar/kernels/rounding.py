"""Local search with integer variables: rounding with repair, and moves that free a few of them and round again."""

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array
from .active_set import relax, start_at_corner
from .jit import inner, integer, kernel
from .program import Integers, Program
from .references import by_reference
from .selection import uniform
from .swaps import (
    GAIN,
    NEAR,
    WORK,
    Found,
    State,
    Workspace,
    assign,
    copy_state,
    drop_worst,
    polish,
    resolve,
    survey,
    swap,
)

_WHOLE = 1e-3  # this near to a whole number is whole: single precision blurs the rest
_NEARLY = 0.03  # at a start, this near is fixed: more keeps more of what the continuation found, and may be infeasible
_ADAPTING = 0.25  # the share of moves that drop anew as they round: more reach further, and fewer are tried
_FIXED_MOVES = 0.3  # the share of moves that keep all integers: more refine the rest, fewer try more of them
_FORCED = 0.5  # the share of the others that force one integer to change: more leave a local optimum, and fail more
_ROUNDS = 2  # of dropping anew after each rounding: more adapt the dropped set to it, at a solve each


class Dive(NamedTuple):
    """The memory of the moves."""

    fork: State  # before the last rounding, from which its other side is tried
    accepted: Array  # the floors of the integers' rows at the accepted point
    odds: Array  # by integer

    @classmethod
    def blank(cls, program: Program, integers: Integers) -> "Dive":
        return cls(State.blank(program), np.zeros_like(integers.floors), np.zeros(len(integers.units)))


@inner
def _value(program: Program, integers: Integers, point: Array, j: int) -> float:
    row, activity = integers.first + 2 * j, 0.0
    for k in range(program.size):
        activity += program.rows[row, k] * point[0, k]
    return integers.offsets[j] + activity / integers.units[j]


@inner
def _bound(program: Program, integers: Integers, j: int, upper: bool, value: float) -> None:
    floor = (value - integers.offsets[j]) * integers.units[j]
    program.floors[integers.first + 2 * j + upper] = -floor if upper else floor


@inner
def _free(program: Program, integers: Integers, work: Workspace, j: int) -> None:
    """Give an integer its own bounds back."""
    vertex = work.state.vertex
    for side in range(2 * j, 2 * j + 2):
        row = integers.first + side
        distance, program.floors[row] = program.floors[row] - integers.floors[side], integers.floors[side]
        for k in range(program.size):
            if vertex.basis[k] == row:
                relax(program, vertex, k, distance * np.float64(program.scales[row]), work.scratch)


@inner
def _fix(program: Program, integers: Integers, point: Array, reach: float) -> None:
    """Fix the integers that are within this reach of a whole number."""
    for j in range(len(integers.units)):
        x = _value(program, integers, point, j)
        whole = np.floor(x + 0.5)
        for side in range(2 * (abs(x - whole) <= reach)):
            _bound(program, integers, j, side == 1, whole)


@inner
def _round(program: Program, integers: Integers, work: Workspace, dive: Dive, cutoff: float, adapt: bool) -> float:
    """Round one integer at a time and solve. If that fails, round it the other way. At last fix all.

    Half of the dives round the largest fractions up, which suits switches, and half the nearest to whole either way.
    To `adapt` is to drop anew after each rounding, which costs ten times as much.
    """
    point, counts, polished = work.state.vertex.point, work.counts, False
    value, upwards = resolve(program, work, cutoff), uniform(work.random) < 0.5
    for _ in range(10 * len(integers.units) + 20):
        if value == np.inf:
            break
        chosen, highest, fractional = integer(-1), 0.0, 0.0
        counts[WORK] += len(integers.units)
        for j in range(len(integers.units)):
            x = _value(program, integers, point, j)
            part = x - np.floor(x)
            if _WHOLE < part < 1 - _WHOLE:
                score = (part if upwards else 1 / min(part, 1 - part)) * (1 + uniform(work.random))
                chosen, highest, fractional = (j, score, x) if score > highest else (chosen, highest, fractional)
        if chosen < 0 and polished:
            _fix(program, integers, point, 0.5)
            return value
        if not polished and (chosen < 0 or adapt or counts[NEAR] >= 2 * len(program.rows) - 2):
            value, polished = polish(program, work, cutoff, integer(_ROUNDS)), True
            continue
        below = np.floor(fractional)
        down, polished = not upwards and uniform(work.random) > fractional - below, False
        copy_state(work.state, dive.fork)
        for attempt in range(2):
            row = work.near[counts[NEAR]] = integers.first + 2 * chosen + down
            counts[NEAR] += 1
            before = program.floors[row]
            _bound(program, integers, chosen, down, below + 1 - down)
            value = resolve(program, work, cutoff)
            if value < np.inf or attempt:
                break
            program.floors[row], down = before, not down
            copy_state(dive.fork, work.state)
    return np.inf


@inner
def _loosen(program: Program, integers: Integers, work: Workspace, dive: Dive) -> None:
    """Free some integers, those off their lower bound more often, and perhaps force one of them to change."""
    count, point = len(integers.units), work.state.vertex.point
    share, used = (2 / count) ** uniform(work.random), 1
    for j in range(count):
        dive.odds[j] = program.floors[integers.first + 2 * j] > integers.floors[2 * j] + integers.units[j] / 2
        used += dive.odds[j] > 0
    forced, highest = integer(-1), 0.0
    for j in range(count):
        score = (count / used if dive.odds[j] else 1.0) / uniform(work.random)
        forced, highest = (j, score) if score > highest else (forced, highest)
    x, down = np.floor(_value(program, integers, point, forced) + 0.5), dive.odds[forced] > 0
    at_top = (
        program.floors[integers.first + 2 * forced + 1] < integers.floors[2 * forced + 1] + integers.units[forced] / 2
    )
    for j in range(count):
        if j == forced or uniform(work.random) < share:
            _free(program, integers, work, j)
    if uniform(work.random) < _FORCED and (down or not at_top):
        down = down and (at_top or uniform(work.random) < 0.5)
        _bound(program, integers, forced, down, x - 1 if down else x + 1)


@kernel
def anneal_integers(
    given: Program, listed: Integers, memory: Workspace, more: Dive, found: Found, effort: int, temperature: float
) -> None:
    """As `swaps.anneal`, for whole points. It changes the floors."""
    program, integers = by_reference(given), by_reference(listed)
    work, dive = by_reference(memory), by_reference(more)
    state, counts, floors = work.state, work.counts, program.floors[integers.first :]
    for index in range(len(found.points)):
        assign(floors, integers.floors)
        assign(state.vertex.point[0], found.points[index])
        _fix(program, integers, state.vertex.point, _NEARLY)
        drop_worst(program, work)
        survey(program, work)
        start_at_corner(program, state.vertex)
        value = trial = _round(program, integers, work, dive, np.inf, np.bool_(True))
        end = counts[WORK] + effort
        while value < np.inf:
            if trial < np.inf:
                value = trial
                copy_state(state, work.accepted)
                assign(dive.accepted, floors)
                if value < found.values[index]:
                    found.values[index] = value
                    assign(found.points[index], state.vertex.point[0])
                    assign(found.dropped[index], state.dropped)
            else:
                copy_state(work.accepted, state)
                assign(floors, dive.accepted)
            if counts[WORK] >= end:
                break
            heat = temperature * work.estimates[GAIN] * (end - counts[WORK]) / effort
            cutoff, choice = value - heat * np.log(uniform(work.random)), uniform(work.random)
            if choice > _FIXED_MOVES:
                _loosen(program, integers, work, dive)
            survey(program, work)
            trial = resolve(program, work, np.inf)
            if trial < np.inf and choice < (1 + _FIXED_MOVES) / 2:
                trial = swap(program, work, trial, cutoff)
            adapt = uniform(work.random) < _ADAPTING
            if adapt and trial < np.inf:
                trial = polish(program, work, np.inf, integer(_ROUNDS))
            trial = _round(program, integers, work, dive, cutoff, adapt) if trial < cutoff else np.inf
