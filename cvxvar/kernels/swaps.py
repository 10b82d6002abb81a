"""Local search over which scenarios are dropped: polish, and swaps under simulated annealing."""

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array
from .active_set import Scratch, Vertex, copy, objective, price, relax, solve, start_at_corner
from .jit import inner, integer, kernel
from .program import Program
from .references import by_reference
from .selection import select_lowest, uniform

# Depths and falls are in the units of a Program's rows, in which outcomes have a spread of 1.
_NEAR_ROWS = 2.3  # priced at each pivot, per coordinate: more make pivots dearer, fewer make more solves go astray
_SHALLOW_SCENARIOS = 0.75  # that may be taken back, per coordinate: the deeper ones are seldom worth their pricing
_FALL = 0.5  # of a released scenario in one solve: a longer fall gains more at once, and costs more pivots
_LEAST_DEPTH = 0.02  # added to each depth, so that among very shallow scenarios the longest row goes first
_RELEASE_NOISE = 1.5  # with 0 the largest multiplier is always released; with more, small ones get their turn
_HOPE = 0.2  # a swap that fails by less than this share of its release's gain is polished once more
_COOLING = 0.6  # the share of the temperature that is gone at the end: more polishes, less explores
_SAME = 1e-6  # values and margins this close differ by rounding alone
_FIRST_ROUNDS, _LATER_ROUNDS = 10, 3  # of dropping anew in a polish: of a start, and after a swap

NEAR, SHALLOW, CHANGES, WORK, RELEASES = range(5)  # the entries of `Workspace.counts`
RADIUS, GAIN = range(2)  # those of `Workspace.estimates`


class State(NamedTuple):
    """A choice of dropped scenarios, and the optimum for it."""

    vertex: Vertex
    dropped: Array  # by scenario, with a last entry for the limits
    room: Array  # what is left of each term's budget

    @classmethod
    def blank(cls, program: Program) -> "State":
        return cls(Vertex.blank(program), np.zeros(len(program.masses) + 1, dtype=bool), np.zeros(len(program.budgets)))


class Found(NamedTuple):
    """Points, one a row, with their values and their dropped scenarios."""

    points: Array
    values: Array
    dropped: Array

    @classmethod
    def at(cls, program: Program, points: Array) -> "Found":
        """Points that are yet to be polished."""
        dropped = np.zeros((len(points), len(program.masses)), dtype=bool)
        return cls(points.copy(), np.full(len(points), np.inf), dropped)


class Workspace(NamedTuple):
    """The memory of one local search."""

    state: State
    accepted: State  # to go back to when a swap is rejected
    scratch: Scratch
    every: Array  # all rows
    near: Array  # the rows that pivots price: the kept ones with the least slack
    shallow: Array  # the dropped scenarios that are the least far under their level
    changes: Array  # the scenarios that have changed sides since those lists were made
    counts: Array  # the lengths of those three, the rows priced so far, and the releases
    estimates: Array  # the slack within which a row is near, and the mean gain of a release
    margins: Array  # by scenario
    ones: Array
    random: Array

    @classmethod
    def blank(cls, program: Program, seed: int) -> "Workspace":
        rows, scenarios = len(program.rows), len(program.masses)
        lists = (np.zeros(length, dtype=np.int64) for length in (3 * rows + 4, scenarios, scenarios, 5))
        parts = State.blank(program), State.blank(program), Scratch.blank(program)
        every, estimates = np.minimum(np.arange(rows + 4), rows - 1), np.array([0.3, 0.0])
        by_scenario = np.zeros(scenarios), np.ones(scenarios)
        return cls._make([*parts, every, *lists, estimates, *by_scenario, np.array([seed], dtype=np.uint64)])


@inner
def assign(target: Array, source: Array) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@inner
def copy_state(source: State, target: State) -> None:
    copy(source.vertex, target.vertex)
    assign(target.dropped, source.dropped)
    assign(target.room, source.room)


@inner
def _margin(program: Program, slacks: Array, scenario: int, position: int) -> float:
    """The least of a scenario's slacks, which begin at this position."""
    margin = np.inf
    for i in range(position, position + program.first_rows[scenario + 1] - program.first_rows[scenario]):
        margin = min(margin, slacks[i])
    return margin


@inner
def drop_worst(program: Program, work: Workspace) -> None:
    """Drop the worst scenarios at the point, and set its shortfalls so that the others just hold."""
    state, order, margins, terms = work.state, work.shallow, work.margins, len(program.budgets)
    price(program, state.vertex.point, work.every, len(program.rows), work.scratch)
    for scenario in range(len(margins)):
        margins[scenario] = _margin(program, work.scratch.slacks, scenario, program.first_rows[scenario])
        state.dropped[scenario], order[scenario] = False, scenario
    for term in range(terms):
        start, end = program.first_scenarios[term], program.first_scenarios[term + 1]
        edge = select_lowest(margins, program.masses, order, start, end, program.budgets[term])
        state.vertex.point[0, program.size - terms + term] -= margins[order[edge]]
        state.room[term] = program.budgets[term]
        for i in range(start, edge):
            state.dropped[order[i]] = True
            state.room[term] -= program.masses[order[i]]
    work.counts[WORK] += 4 * len(program.rows)


@inner
def survey(program: Program, work: Workspace) -> bool:
    """Price all rows, and list the near and the shallow ones anew. Returns whether a kept row is violated."""
    slacks, scales, owners, dropped = work.scratch.slacks, program.scales, program.owners, work.state.dropped
    tolerance = price(program, work.state.vertex.point, work.every, len(scales), work.scratch)
    wanted, listed, near, violated = _NEAR_ROWS * program.size + 10, work.near, 0, False
    for _ in range(6):
        near, radius = 0, work.estimates[RADIUS]
        for row in range(len(scales)):
            listed[near] = row
            near += (slacks[row] * scales[row] < radius) & (not dropped[owners[row]])
        work.estimates[RADIUS] = min(max(radius * np.sqrt(wanted / (near + 1)), 1e-4), 1e3)
        if 0.6 * min(wanted, len(scales) / 3) <= near <= 1.6 * wanted or radius <= 1e-4:
            break
    for i in range(near):
        violated |= slacks[listed[i]] * scales[listed[i]] < -tolerance
    shallow, first = integer(0), integer(0)
    for scenario in range(len(program.masses)):
        if dropped[scenario]:
            work.margins[scenario] = -_margin(program, slacks, scenario, program.first_rows[scenario])
            work.shallow[shallow] = scenario
            shallow += 1
    most = _SHALLOW_SCENARIOS * program.size + 10 * len(program.budgets)
    if shallow > most:
        shallow = select_lowest(work.margins, work.ones, work.shallow, first, shallow, most)
    work.counts[NEAR], work.counts[SHALLOW], work.counts[CHANGES] = near, shallow, 0
    work.counts[WORK] += 3 * len(scales) // 2
    return violated


@inner
def _change(program: Program, work: Workspace, scenario: int) -> None:
    """Drop a kept scenario, or take a dropped one back."""
    dropped, counts = work.state.dropped, work.counts
    dropped[scenario] = not dropped[scenario]
    work.state.room[program.terms[scenario]] += program.masses[scenario] * (-1 if dropped[scenario] else 1)
    work.changes[counts[CHANGES]] = scenario
    counts[CHANGES] += 1
    if not dropped[scenario]:
        for row in range(program.first_rows[scenario], program.first_rows[scenario + 1]):
            work.near[counts[NEAR]] = row
            counts[NEAR] += 1


@inner
def _release(program: Program, work: Workspace, room: Array, noise: float) -> bool:
    """Drop the binding scenario with the largest multiplier, times noise, among those that fit in their term's room."""
    vertex, chosen, highest = work.state.vertex, integer(-1), 0.0
    for k in range(program.size):
        row = vertex.basis[k]
        scenario = program.owners[max(row, 0)]
        if row < 0 or scenario == len(program.masses) or work.state.dropped[scenario]:
            continue
        if program.masses[scenario] <= room[program.terms[scenario]]:
            score = vertex.duals[k] * program.scales[row] / program.masses[scenario]
            score /= uniform(work.random) ** noise if noise > 0 else 1.0
            for i in range(work.counts[CHANGES]):  # none changes sides twice
                score *= work.changes[i] != scenario
            if score > highest:
                chosen, highest = scenario, score
    if chosen >= 0:
        _change(program, work, chosen)
    return chosen >= 0


@inner
def _take_back(program: Program, work: Workspace, term: int) -> bool:
    """Keep the shallow scenario of this term that is the nearest to holding."""
    chosen, lowest = integer(-1), np.inf
    for i in range(work.counts[SHALLOW]):
        scenario = work.shallow[i]
        if work.state.dropped[scenario] and program.terms[scenario] == term:
            depth = (_LEAST_DEPTH - work.margins[scenario]) / program.masses[scenario]
            depth *= np.sqrt(program.scales[program.first_rows[scenario]])
            if depth < lowest:
                chosen, lowest = scenario, depth
    if chosen >= 0:
        _change(program, work, chosen)
    return chosen >= 0


@inner
def _rebalance(program: Program, work: Workspace) -> bool:
    """Bring each term within its budget, and spend what is left of it. Returns whether that can be done."""
    state, listed, count = work.state, work.near[2 * len(program.rows) :], integer(0)
    for i in range(work.counts[SHALLOW]):
        for row in range(program.first_rows[work.shallow[i]], program.first_rows[work.shallow[i] + 1]):
            listed[count] = row
            count += 1
    price(program, state.vertex.point, listed, count, work.scratch)
    work.counts[WORK] += count
    count = integer(0)
    for i in range(work.counts[SHALLOW]):
        scenario = work.shallow[i]
        work.margins[scenario] = _margin(program, work.scratch.slacks, scenario, count)
        count += program.first_rows[scenario + 1] - program.first_rows[scenario]
        if state.dropped[scenario] and work.margins[scenario] >= -_SAME:  # it holds, so keeping it costs nothing
            _change(program, work, scenario)
    for term in range(len(state.room)):
        while state.room[term] < 0:
            if not _take_back(program, work, term):
                return False
    while _release(program, work, state.room, 0.0):
        pass
    return True


@inner
def _let_fall(program: Program, work: Workspace) -> bool:
    """Move the dropped scenarios of the basis out of the way. Returns whether any held the point back."""
    vertex, fell = work.state.vertex, False
    for k in range(program.size):
        row = vertex.basis[k]
        if row >= 0 and work.state.dropped[program.owners[row]] and vertex.duals[k] > 1e-9:
            relax(program, vertex, k, _FALL * program.scales[row], work.scratch)
            fell = True
    return fell


@inner
def resolve(program: Program, work: Workspace, cutoff: float) -> float:
    state, count = work.state, work.counts[NEAR]
    value, pivots = solve(program, state.vertex, work.near, count, state.dropped, cutoff, work.scratch)
    work.counts[WORK] += (pivots + 1) * (count + 3 * program.size)
    return value


@inner
def polish(program: Program, work: Workspace, cutoff: float, rounds: int) -> float:
    """Make all kept rows hold, and drop anew while that gains. Returns the value, or infinity at the cutoff."""
    for _ in range(rounds + 50):
        value = resolve(program, work, cutoff)
        if value == np.inf:
            break
        if not survey(program, work):
            if rounds == 0 or not (_rebalance(program, work) and _let_fall(program, work)):
                return value
            rounds -= 1
    return np.inf


@inner
def swap(program: Program, work: Workspace, value: float, cutoff: float) -> float:
    """Release a scenario and solve, then take another back and solve, on the near rows alone."""
    _release(program, work, program.budgets, _RELEASE_NOISE)
    _let_fall(program, work)
    gain = value - resolve(program, work, np.inf)
    if gain == -np.inf:
        return np.inf
    work.counts[RELEASES] += 1
    work.estimates[GAIN] += (max(gain, 0.0) - work.estimates[GAIN]) / min(work.counts[RELEASES], 30)
    for hope in (_HOPE, 0.0):
        if not _rebalance(program, work):
            break
        _let_fall(program, work)
        trial = resolve(program, work, cutoff + hope * gain)
        if trial < cutoff or trial == np.inf:
            return trial
    return np.inf


@inner
def _fit_subsets(program: Program, work: Workspace, point: Array, fits: int) -> None:
    state, best, scenarios = work.state, np.inf, len(program.masses)
    for _ in range(fits):
        work.counts[NEAR] = work.counts[CHANGES] = 0
        for scenario in range(scenarios):
            state.dropped[scenario] = True
        for _ in range(program.size + 1):
            scenario = integer(uniform(work.random) * scenarios)
            if state.dropped[scenario]:
                _change(program, work, scenario)
        for row in range(program.first_rows[scenarios], len(program.rows)):
            work.near[work.counts[NEAR]] = row
            work.counts[NEAR] += 1
        assign(state.vertex.point[0], point)
        start_at_corner(program, state.vertex)
        if resolve(program, work, np.inf) < np.inf:
            drop_worst(program, work)
            value = objective(program, state.vertex.point)
            if value < best:
                best = value
                assign(point, state.vertex.point[0])


@kernel
def anneal(given: Program, memory: Workspace, found: Found, effort: int, temperature: float, fits: int) -> None:
    """Polish each point, swap from it until so many rows have been priced, and put the best that was seen in its place.

    A swap that loses is accepted by Metropolis's rule, at a `temperature` in mean gains of a release.
    With `fits`, each point is first replaced by the best of so many optima for a random few scenarios.
    """
    program, work = by_reference(given), by_reference(memory)
    state, counts, points, values = work.state, work.counts, found.points, found.values
    for index in range(len(points)):
        _fit_subsets(program, work, points[index], fits)
        assign(state.vertex.point[0], points[index])
        drop_worst(program, work)
        survey(program, work)
        start_at_corner(program, state.vertex)
        value = trial = polish(program, work, np.inf, integer(_FIRST_ROUNDS))
        end = counts[WORK] + effort
        while value < np.inf:
            if trial < np.inf:
                value = trial
                copy_state(state, work.accepted)
                if value < values[index]:
                    values[index] = value
                    assign(points[index], state.vertex.point[0])
                    assign(found.dropped[index], state.dropped)
            if counts[WORK] >= end:
                break
            heat = temperature * work.estimates[GAIN] * (1 - _COOLING + _COOLING * (end - counts[WORK]) / effort)
            cutoff, near = value - heat * np.log(uniform(work.random)), counts[NEAR]
            trial = swap(program, work, value, cutoff)
            promising = trial < cutoff and abs(trial - value) > _SAME
            trial = polish(program, work, cutoff, integer(_LATER_ROUNDS)) if promising else np.inf
            if trial == np.inf:
                copy_state(work.accepted, state)
                counts[NEAR], counts[CHANGES] = near, 0
                if promising:  # the lists are the rejected point's
                    survey(program, work)
