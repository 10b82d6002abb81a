"""Branching on conflicts. A node packs disjoint conflicts, each of which costs a dropped scenario."""

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array
from .cover import BARRED, Cover, cheapest, is_certified, is_used, reset
from .jit import inner, integer, kernel
from .references import by_reference
from .selection import uniform
from .tables import DROPPED, KEPT, LIMIT, OPEN, Conflicts

_FREE = 1e-4  # the cost of a row that holds anyway
_ROUNDS = 4  # of reweighting for each conflict: more make it smaller, and each costs some pivots
_FAVOUR = 0.07  # the weight, of the mean one, at which a row's cost halves: less drives out more rows at once
_PASSES = 4  # of packing anew at each node: more prune more nodes, and make each dearer
_RELEASED = 0.2  # the share of the conflicts that one pass packs anew: more can find more, and more often find less
_OVERTIME = 4e7  # work past a call's effort, to finish a node: more wastes less on large ones, and stops later
_NOISE = 0.5  # on the costs in later passes: more finds other conflicts, and larger ones


class Packing(NamedTuple):
    cover: Cover
    labels: Array
    saved: Array
    members: Array  # of the latest conflict, and then of the smallest of its rounds
    sizes: Array  # by conflict
    lightest: Array
    sums: Array
    random: Array

    @classmethod
    def blank(cls, problem: Conflicts, seed: int) -> "Packing":
        (vertices, rows), count = problem.table.shape, len(problem.masses)
        labels, members = np.zeros((2, count), dtype=np.int16), np.zeros((2, vertices), dtype=np.int64)
        by_conflict = np.zeros(count + 1, dtype=np.int64), np.zeros(count + 1)
        rest = np.zeros(vertices), np.array([seed], dtype=np.uint64)
        return cls._make([Cover.blank(vertices, rows), *labels, members, *by_conflict, *rest])


@inner
def _conflict(problem: Conflicts, work: Packing, noise: float) -> int:
    """Among the open scenarios. Returns its size, or -1 if there is none, and leaves it in `members[1]`."""
    cover, labels, owners, smallest = work.cover, work.labels, problem.owners, integer(-1)
    for row in range(len(owners) - 1):
        label = labels[owners[row]] if owners[row] >= 0 else KEPT if owners[row] == LIMIT else 0
        holds = label == KEPT or (label == DROPPED and problem.single)
        cost = problem.costs[row] * (1 + noise * uniform(work.random)) if label == OPEN else BARRED
        cover.costs[row] = _FREE if holds else cost
    for _ in range(_ROUNDS):
        if not cheapest(cover):
            break
        size, total = integer(0), 0.0
        for position in range(len(cover.basic)):
            row = cover.basic[position]
            if is_used(cover, position) and owners[row] >= 0 and labels[owners[row]] == OPEN:
                total += cover.values[position] * problem.costs[row]
                work.members[0, size] = owners[row]
                known = False
                for other in range(size):
                    known |= work.members[0, other] == owners[row]
                size += not known
        if (smallest < 0 or size < smallest) and is_certified(cover, problem.exact, work.sums):
            smallest = size
            for member in range(size):
                work.members[1, member] = work.members[0, member]
        if size <= 1:
            break
        # Rows with large weights get cheaper, which drives out those with small ones.
        for position in range(len(cover.basic)):
            row = cover.basic[position]
            if is_used(cover, position) and owners[row] >= 0 and labels[owners[row]] == OPEN:
                share = cover.values[position] * problem.costs[row] * size / total
                cover.costs[row] = problem.costs[row] * _FAVOUR / (share + _FAVOUR)
    return smallest


@inner
def _room(problem: Conflicts, work: Packing) -> float:
    """What the dropped scenarios and the lightest of each conflict leave of the budget."""
    room = 0.0
    for budget in problem.budgets:
        room += budget
    for number in range(len(work.sizes)):
        work.sizes[number], work.lightest[number] = 0, 0.0
    for scenario in range(len(work.labels)):
        label, mass = work.labels[scenario], problem.masses[scenario]
        if label == DROPPED:
            room -= mass
        elif label >= 0:
            lightest = min(work.lightest[label], mass) if work.sizes[label] else mass
            room -= lightest - work.lightest[label]
            work.sizes[label], work.lightest[label] = work.sizes[label] + 1, lightest
    return room


@inner
def _pack(problem: Conflicts, work: Packing, noise: float, most: float) -> float:
    """Add conflicts while there are any, and the work is under the `most`. Returns the room that is left."""
    room, number = _room(problem, work), integer(0)
    while room >= 0 and work.cover.work[0] < most:
        size = _conflict(problem, work, noise)
        if size <= 0:
            return room if size < 0 else -1.0
        while work.sizes[number]:
            number += 1
        work.sizes[number], work.lightest[number] = size, np.inf
        for member in range(size):
            work.labels[work.members[1, member]] = number
            work.lightest[number] = min(work.lightest[number], problem.masses[work.members[1, member]])
        room -= work.lightest[number]
    return room


@inner
def _fits(problem: Conflicts, labels: Array) -> bool:
    """Whether each term's dropped scenarios fit in its own budget. Those that would not fit with them are kept."""
    for term in range(len(problem.budgets)):
        room = problem.budgets[term]
        for scenario in range(len(labels)):
            room -= problem.masses[scenario] * (labels[scenario] == DROPPED and problem.terms[scenario] == term)
        if room < 0:
            return False
        for scenario in range(len(labels)):
            if labels[scenario] == OPEN and problem.terms[scenario] == term and problem.masses[scenario] > room:
                labels[scenario] = KEPT
    return True


@inner
def _bound(problem: Conflicts, work: Packing, most: float) -> float:
    """Extend the inherited packing, and then pack anew, since each kept scenario makes conflicts smaller.

    Returns the room that is left, which is infinite if the first of those was cut short.
    """
    labels, saved, cover = work.labels, work.saved, work.cover
    if not _fits(problem, labels):
        return -1.0
    for row in range(len(problem.owners)):
        owner = problem.owners[row]
        cover.signs[row] = -1.0 if problem.single and owner >= 0 and labels[owner] == DROPPED else 1.0
    reset(cover, problem.table)
    room = _pack(problem, work, 0.0, most)
    if room >= 0 and cover.work[0] >= most:
        return np.inf
    for attempt in range(_PASSES):
        if room < 0 or cover.work[0] >= most:
            break
        before = 0
        for scenario in range(len(labels)):
            if labels[scenario] == OPEN and problem.masses[scenario] > room:
                labels[scenario] = KEPT
            saved[scenario], before = labels[scenario], before + (labels[scenario] >= 0)
        for number in range(len(work.sizes)):
            if work.sizes[number] == 1 or (work.sizes[number] and uniform(work.random) > _RELEASED):
                work.sizes[number] = -1
        for scenario in range(len(labels)):
            if labels[scenario] >= 0 and work.sizes[labels[scenario]] > 0:
                labels[scenario] = OPEN
        if attempt % 2:
            reset(cover, problem.table)
        again = _pack(problem, work, _NOISE * (attempt > 0), most)
        after = 0
        for scenario in range(len(labels)):
            after += labels[scenario] >= 0
        if again < room - 1e-12 or (again < room + 1e-12 and after <= before):
            room = again
        else:
            for scenario in range(len(labels)):
                labels[scenario] = saved[scenario]
            _room(problem, work)
    return room


@kernel
def branch_on_conflicts(problem: Conflicts, work: Packing, stack: Array, count: int, effort: float) -> tuple[int, bool]:
    """Depth first from the top of the stack, with this much work.

    Returns the nodes that are left, and whether the top one is a leaf in which no conflict was found.
    """
    shared, own, labels = by_reference(problem), by_reference(work), work.labels
    while count and work.cover.work[0] < effort and count + work.members.shape[1] < len(stack):
        for scenario in range(len(labels)):
            labels[scenario] = stack[count - 1, scenario]
        room, chosen = _bound(shared, own, 2 * effort + _OVERTIME), -1
        if room == np.inf:  # the next call inherits what was packed
            for scenario in range(len(labels)):
                stack[count - 1, scenario] = labels[scenario]
            break
        if room >= 0:
            for number in range(len(work.sizes)):
                if work.sizes[number] and (chosen < 0 or work.sizes[number] < work.sizes[chosen]):
                    chosen = number
            if chosen < 0:
                return count, True
        count -= 1
        # Each child drops one member, and keeps those before it. The first comes to the top.
        count += work.sizes[chosen] if chosen >= 0 else 0
        position = count
        for member in range(len(labels) if chosen >= 0 else 0):
            if labels[member] == chosen:
                position -= 1
                for scenario in range(len(labels)):
                    label = labels[scenario]
                    heavy = label == OPEN and problem.masses[scenario] > room
                    stack[position, scenario] = OPEN if label == chosen else KEPT if heavy else label
                stack[position, member], labels[member] = DROPPED, KEPT
    return count, False
