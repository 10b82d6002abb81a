"""Local search with integer variables: rounding with repair, and moves that free a few of them and round again."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .active_set import relax, start_at_corner
from .jit import inner, integer, kernel
from .program import Integers, Program
from .references import by_reference
from .selection import uniform
from .swaps import GAIN, WORK, Found, State, Workspace, assign, copy_state, drop_worst, polish, survey, swap

_WHOLE = 1e-3  # this near to a whole number is whole: single precision blurs the rest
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
def _round(program: Program, integers: Integers, work: Workspace, dive: Dive, cutoff: float) -> float:
    """Round one integer at a time, at random, and polish. If that fails, round it the other way. At last fix all."""
    point, rounds = work.state.vertex.point, integer(_ROUNDS)
    value = polish(program, work, cutoff, rounds)
    for _ in range(10 * len(integers.units) + 20):
        chosen, highest, fractional = integer(-1), 0.0, 0.0
        for j in range(len(integers.units)):
            x = _value(program, integers, point, j)
            part = x - np.floor(x)
            score = part * uniform(work.random)
            if _WHOLE < part < 1 - _WHOLE and score > highest:
                chosen, highest, fractional = j, score, x
        if value == np.inf or chosen < 0:
            for j in range(len(integers.units)):
                x = np.floor(_value(program, integers, point, j) + 0.5)
                for side in range(2):
                    _bound(program, integers, j, side == 1, x)
            return value
        below = np.floor(fractional)
        down = uniform(work.random) > np.sqrt(fractional - below)
        copy_state(work.state, dive.fork)
        for attempt in range(2):
            row = integers.first + 2 * chosen + down
            before = program.floors[row]
            _bound(program, integers, chosen, down, below + 1 - down)
            survey(program, work)
            value = polish(program, work, cutoff, rounds)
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
    """As `swaps.anneal`, for whole points. Those with a finite value are whole already. It changes the floors."""
    program, integers = by_reference(given), by_reference(listed)
    work, dive = by_reference(memory), by_reference(more)
    state, counts, floors = work.state, work.counts, program.floors[integers.first :]
    for index in range(len(found.points)):
        assign(floors, integers.floors)
        assign(state.vertex.point[0], found.points[index])
        for j in range(len(integers.units)):
            x = _value(program, integers, state.vertex.point, j)
            if found.values[index] < np.inf:
                for side in range(2):
                    _bound(program, integers, j, side == 1, np.floor(x + 0.5))
        drop_worst(program, work)
        survey(program, work)
        start_at_corner(program, state.vertex)
        value = trial = _round(program, integers, work, dive, np.inf)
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
            trial = polish(program, work, np.inf, integer(_ROUNDS))
            if trial < np.inf and choice < (1 + _FIXED_MOVES) / 2:
                trial = swap(program, work, trial, cutoff)
            trial = _round(program, integers, work, dive, cutoff) if trial < cutoff else np.inf
