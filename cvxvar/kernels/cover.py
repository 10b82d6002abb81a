"""Finds a conflict: rows of a table that cannot all be at most 0 at any point of a simplex.

By Farkas' lemma they have a sum, with weights `y >= 0`, that is positive at every vertex. The primal simplex method
finds the cheapest such sum, and a change of the costs is all that it takes to look for another.
"""

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array
from .jit import inner, integer
from .program import LANES, aligned
from .simd import filled, least, lesser, load, store

BARRED = 3e4  # the cost of a row that may not be used: more is surer to drive it out, and costs single precision digits
_ARTIFICIAL = 3e3  # that of the row of ones, which stands in where there is no conflict: more finds narrower ones
_SMALLEST_PIVOT = 1e-4  # a smaller one may be rounding alone
_OPTIMAL = 1e-8  # a squared gain per unit of an edge's length, relative to the value, that is no gain
_MARGIN = 1e-9  # of the weights' sum, by which a conflict must hold in double precision: far above its rounding error


class Cover(NamedTuple):
    """Variables are the table's rows, the last of which is the artificial one, and then each vertex's surplus."""

    tableau: Array  # a row for each basic variable and one of reduced costs; a column for each other variable
    values: Array  # of the basic variables
    basic: Array
    others: Array
    costs: Array
    signs: Array  # with which the table's rows count
    barred: Array  # by column: 0, or so much that it cannot enter
    scores: Array
    factors: Array
    work: Array  # in vectors of the tableau

    @classmethod
    def blank(cls, vertices: int, rows: int) -> "Cover":
        by_column = [aligned(rows, dtype=np.float32) for _ in range(2)]
        basic, others = np.zeros(vertices, dtype=np.int64), np.zeros(rows, dtype=np.int64)
        tableau, factors = aligned(vertices + 1, rows, dtype=np.float32), np.zeros(vertices + 1, dtype=np.float32)
        parts = tableau, np.zeros(vertices), basic, others, np.zeros(rows + vertices), np.ones(rows)
        return cls._make([*parts, *by_column, factors, np.zeros(1)])


@inner
def _sweep(cover: Cover, source: int) -> int:
    """Add each row's factor times the source row to it; without one, price anew. Returns the steepest edge, or -1."""
    tableau, factors, last = cover.tableau, cover.factors, len(cover.basic)
    best = filled(tableau, 0.0)
    for column in range(0, tableau.shape[1], LANES):
        lengths, reduced = filled(tableau, 1e-3), load(tableau, last, column)
        if source >= 0:
            added = load(tableau, source, column)
            for row in range(last):
                entries = load(tableau, row, column) + factors[row] * added
                store(tableau, row, column, entries)
                lengths += entries * entries
            reduced += factors[last] * added
        else:
            for row in range(last):
                entries = load(tableau, row, column)
                reduced += factors[row] * entries
                lengths += entries * entries
        store(tableau, last, column, reduced)
        gains = lesser(reduced + load(cover.barred, 0, column), 0.0)
        scores = 0.0 - gains * gains / lengths
        store(cover.scores, 0, column, scores)
        best = lesser(best, scores)
    cover.work[0] += (last + 8) * (tableau.shape[1] // LANES + 2)
    steepest = least(best)
    if steepest < -_OPTIMAL:
        for column in range(0, tableau.shape[1], LANES):
            if least(load(cover.scores, 0, column)) == steepest:
                for lane in range(column, column + LANES):
                    if cover.scores[lane] == steepest:
                        return lane
    return -1


@inner
def _pivot(cover: Cover, leaving: int, entering: int) -> int:
    tableau, factors, values = cover.tableau, cover.factors, cover.values
    inverse = 1 / tableau[leaving, entering]
    step = -values[leaving] * inverse
    for row in range(len(factors)):
        factors[row], tableau[row, entering] = tableau[row, entering], 0.0
    for row in range(len(values)):
        values[row] = max(values[row] + step * factors[row], 0.0)
    for column in range(0, tableau.shape[1], LANES):
        store(tableau, leaving, column, load(tableau, leaving, column) * -inverse)
    tableau[leaving, entering], factors[leaving], values[leaving] = inverse, 0.0, step
    cover.basic[leaving], cover.others[entering] = cover.others[entering], cover.basic[leaving]
    cover.barred[entering] = 1e30 if cover.costs[cover.others[entering]] >= BARRED else 0.0
    return _sweep(cover, leaving)


@inner
def reset(cover: Cover, table: Array) -> None:
    """To the basis of the artificial row, from a table in single precision with a row for each vertex."""
    vertices, rows = table.shape
    for column in range(rows):
        cover.others[column], cover.scores[column] = column, cover.signs[column]
    for vertex in range(vertices):
        for column in range(0, rows, LANES):
            store(cover.tableau, vertex, column, load(table, vertex, column) * load(cover.scores, 0, column))
        # Unequal right-hand sides keep the pivots from stalling.
        cover.tableau[vertex, rows - 1], cover.basic[vertex] = 1.0, rows + vertex
        cover.values[vertex] = -1.0 + 0.02 * vertex / vertices
    cover.costs[rows - 1] = _ARTIFICIAL
    _pivot(cover, integer(0), rows - 1)


@inner
def cheapest(cover: Cover) -> bool:
    """Pivot to the optimum for the costs as they are. Returns whether it does without barred and artificial rows."""
    tableau, values, costs, last = cover.tableau, cover.values, cover.costs, len(cover.basic)
    for column in range(len(cover.others)):
        tableau[last, column] = cost = costs[cover.others[column]]
        cover.barred[column] = 1e30 if cost >= BARRED else 0.0
    for row in range(last):
        cover.factors[row] = costs[cover.basic[row]]
    entering = _sweep(cover, integer(-1))
    for _ in range(4 * last + 50):
        if entering < 0:
            break
        leaving, step = integer(-1), np.inf
        for row in range(last):
            rate = -tableau[row, entering]
            if rate > _SMALLEST_PIVOT and values[row] + 1e-7 < step * rate:
                leaving, step = row, (values[row] + 1e-7) / rate
        if leaving < 0:
            break
        entering = _pivot(cover, leaving, entering)
    for row in range(last):
        if values[row] > 1e-6 and (costs[cover.basic[row]] >= BARRED or cover.basic[row] == len(cover.others) - 1):
            return False
    return True


@inner
def is_used(cover: Cover, position: int) -> bool:
    """Whether this basic variable is a row of the conflict."""
    return cover.basic[position] < len(cover.others) - 1 and cover.values[position] > 1e-6


@inner
def is_certified(cover: Cover, exact: Array, sums: Array) -> bool:
    """Whether the weights give a positive sum at every vertex in double precision. `exact` has a row for each row."""
    total = 0.0
    for vertex in range(len(sums)):
        sums[vertex] = 0.0
    for position in range(len(cover.basic)):
        if is_used(cover, position):
            row, total = cover.basic[position], total + cover.values[position]
            weight = cover.signs[row] * cover.values[position]
            for vertex in range(len(sums)):
                sums[vertex] += weight * exact[row, vertex]
    certified = True
    for vertex in range(len(sums)):
        certified &= sums[vertex] > _MARGIN * total
    return certified
