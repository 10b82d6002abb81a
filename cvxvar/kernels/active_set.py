"""The dual active-set method of Goldfarb and Idnani. Where there is no curvature it is the dual simplex method.

A call to HiGHS costs as much as hundreds of these pivots. What they find is only a proposal for an exact subproblem.
"""

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array
from .jit import inlined, inner, integer
from .program import DOUBLES, LANES, Program, aligned
from .simd import filled, load, store, total

FREE, BOX = -1, -2  # in a basis: a direction that no row holds, and one that the artificial first bounds hold
TOLERANCE = 2e-6  # on a row of unit length, per unit of the point's: a few roundings in single precision
_BOX_REACH = 100.0  # from the start: far enough not to bind, near enough to keep the digits
_SMALLEST_PIVOT = 1e-6  # a smaller one may be rounding alone
_FLAT = 1e-11  # curvature along a unit edge that counts as none


class Vertex(NamedTuple):
    """The optimum under the rows of a basis alone. Entry `k` of each array belongs to one row of the basis."""

    point: Array
    basis: Array  # a row, FREE or BOX
    duals: Array
    edges: Array  # how the point moves as that row gains slack; FREE ones are orthonormal in the curvature

    @classmethod
    def blank(cls, program: Program) -> "Vertex":
        width = program.rows.shape[1]
        return cls(aligned(1, width), np.zeros(width, dtype=np.int64), np.zeros(width), aligned(program.size, width))


class Scratch(NamedTuple):
    single: Array  # the point in single precision
    slacks: Array  # of the listed rows
    row: Array
    move: Array
    rates: Array

    @classmethod
    def blank(cls, program: Program) -> "Scratch":
        count, width = program.rows.shape
        single, slacks = aligned(width, dtype=np.float32), np.zeros(2 * count + 4, dtype=np.float32)
        return cls(single, slacks, aligned(1, width), aligned(1, width), np.zeros(width))


@inner
def _dot(a: Array, i: int, b: Array, j: int) -> float:
    products = filled(a, 0.0)
    for column in range(0, a.shape[1], DOUBLES):
        products += load(a, i, column) * load(b, j, column)
    return total(products)


@inner
def _add(a: Array, i: int, factor: float, b: Array, j: int) -> None:
    """`a[i] += factor * b[j]`."""
    for column in range(0, a.shape[1], DOUBLES):
        store(a, i, column, load(a, i, column) + factor * load(b, j, column))


@inner
def copy(source: Vertex, target: Vertex) -> None:
    for j in range(len(source.basis)):
        target.point[0, j], target.basis[j], target.duals[j] = source.point[0, j], source.basis[j], source.duals[j]
    for cell in range(0, source.edges.size, DOUBLES):
        store(target.edges, 0, cell, load(source.edges, 0, cell))


@inner
def objective(program: Program, point: Array) -> float:
    terms = filled(point, 0.0)
    for j in range(0, point.shape[1], DOUBLES):
        x = load(point, 0, j)
        terms += x * (load(program.cost, 0, j) + 0.5 * x * load(program.curvature, 0, j))
    return total(terms)


@inner
def start_at_corner(program: Program, vertex: Vertex) -> None:
    """The optimum under no rows, in a box around the vertex's point."""
    for k in range(program.size):
        for j in range(vertex.edges.shape[1]):
            vertex.edges[k, j] = 0.0
        curvature = program.curvature[k]
        slope = program.cost[k] + curvature * vertex.point[0, k]
        if abs(slope) < curvature * _BOX_REACH:
            vertex.point[0, k] -= slope / curvature
            vertex.basis[k], vertex.duals[k], vertex.edges[k, k] = FREE, 0.0, 1 / np.sqrt(curvature)
        else:
            side = 1.0 if slope >= 0 else -1.0
            vertex.point[0, k] -= side * _BOX_REACH
            vertex.basis[k], vertex.duals[k], vertex.edges[k, k] = BOX, abs(slope) - curvature * _BOX_REACH, side


@inner
def price(program: Program, point: Array, listed: Array, count: int, scratch: Scratch) -> float:
    """Put the slacks of the listed rows in the scratch. Returns the tolerance at this point."""
    rows, floors, single, slacks = program.rows, program.floors, scratch.single, scratch.slacks
    for j in range(len(single)):
        single[j] = point[0, j]
    for i in range(0, count, 4):  # four at a time keep the processor busy; lists are padded for that
        r0, r1, r2, r3 = listed[i], listed[i + 1], listed[i + 2], listed[i + 3]
        a = b = c = d = filled(single, 0.0)
        for j in range(0, len(single), LANES):
            x = load(single, 0, j)
            a, b = a + x * load(rows, r0, j), b + x * load(rows, r1, j)
            c, d = c + x * load(rows, r2, j), d + x * load(rows, r3, j)
        slacks[i], slacks[i + 1] = total(a) - floors[r0], total(b) - floors[r1]
        slacks[i + 2], slacks[i + 3] = total(c) - floors[r2], total(d) - floors[r3]
    return TOLERANCE * (0.1 + np.sqrt(_dot(point, integer(0), point, integer(0))))


@inner
def _bend(program: Program, edges: Array, k: int, scratch: Scratch) -> float:
    """Put the change of the gradient along an edge in `scratch.move`. Returns the curvature, or 0 if it is flat."""
    for j in range(0, edges.shape[1], DOUBLES):
        store(scratch.move, 0, j, load(edges, k, j) * load(program.curvature, 0, j))
    curvature = _dot(edges, k, scratch.move, integer(0))
    return curvature if curvature > 0 and curvature > _FLAT * _dot(edges, k, edges, k) else 0.0


@inner
def _set_free(vertex: Vertex, k: int, curvature: float, scratch: Scratch) -> None:
    """Take a row with no multiplier out of the basis, after `_bend`. The other edges stay conjugate to free ones."""
    edges = vertex.edges
    vertex.basis[k], vertex.duals[k] = FREE, 0.0
    for other in range(len(edges)):
        if vertex.basis[other] != FREE:
            _add(edges, other, -_dot(edges, other, scratch.move, integer(0)) / curvature, edges, k)
    _add(edges, k, 1 / np.sqrt(curvature) - 1, edges, k)


@inlined
def _reflect(vertex: Vertex, length: float, scratch: Scratch) -> int:
    """Turn the free directions so that one alone moves the entering row, and return that one."""
    rates, chosen = scratch.rates, integer(-1)
    for k in range(len(vertex.edges)):
        if vertex.basis[k] == FREE and (chosen < 0 or abs(rates[k]) > abs(rates[chosen])):
            chosen = k
    signed = length if rates[chosen] > 0 else -length
    _add(scratch.move, integer(0), signed, vertex.edges, chosen)
    rates[chosen] += signed
    factor = -1 / (signed * rates[chosen])
    for k in range(len(vertex.edges)):
        if vertex.basis[k] == FREE:
            _add(vertex.edges, k, factor * rates[k], scratch.move, integer(0))
            rates[k] = 0.0
    rates[chosen] = -signed
    return chosen


@inner
def _enter(program: Program, vertex: Vertex, entering: int, scratch: Scratch) -> bool:
    """Raise a violated row's multiplier until the row holds. False if it cannot hold with the basis."""
    point, basis, duals, edges = vertex.point, vertex.basis, vertex.duals, vertex.edges
    row, move, rates, scale, first = scratch.row, scratch.move, scratch.rates, program.scales[entering], integer(0)
    for j in range(row.shape[1]):
        row[0, j] = np.float64(program.rows[entering, j]) * scale
    miss, multiplier = np.float64(program.floors[entering]) * scale - _dot(row, first, point, first), 0.0
    while True:
        leaving, steepest, reach = integer(-1), 0.0, 0.0
        for k in range(len(edges)):
            rate = rates[k] = _dot(edges, k, row, first)
            if basis[k] == FREE:
                reach += rate * rate
            elif rate > steepest * (duals[k] + 1e-10) + _SMALLEST_PIVOT:
                leaving, steepest = k, rate / (duals[k] + 1e-10)
        step = duals[leaving] / rates[leaving] if leaving >= 0 else np.inf
        reached = reach > _SMALLEST_PIVOT**2 and miss <= step * reach
        if reached:
            step = miss / reach
        elif leaving < 0:
            return False
        multiplier += step
        for k in range(len(edges)):
            duals[k] = max(duals[k] - step * rates[k], 0.0) if basis[k] != FREE else 0.0
        if reach > 0:
            for j in range(0, move.shape[1], DOUBLES):
                store(move, 0, j, 0.0)
            for k in range(len(edges)):
                if basis[k] == FREE:
                    _add(move, first, rates[k], edges, k)
            _add(point, first, step, move, first)
            miss -= step * reach
        if reached:
            leaving = _reflect(vertex, np.sqrt(reach), scratch)
            break
        curvature = _bend(program, edges, leaving, scratch)
        if curvature == 0:
            break
        _set_free(vertex, leaving, curvature, scratch)
    _add(edges, leaving, 1 / rates[leaving] - 1, edges, leaving)
    _add(point, first, miss, edges, leaving)
    for k in range(len(edges)):
        if k != leaving:
            _add(edges, k, -rates[k], edges, leaving)
    basis[leaving], duals[leaving] = entering, multiplier
    return True


@inlined
def solve(
    program: Program, vertex: Vertex, listed: Array, count: int, dropped: Array, cutoff: float, scratch: Scratch
) -> tuple[float, int]:
    """Pivot until the listed rows hold, but for dropped ones. Returns the value and the number of pivots.

    The value only rises on the way, so the solve is given up, with an infinite value, once it reaches the cutoff.
    """
    pivots = 0
    while pivots < 20 * program.size + 50:  # only cycling takes more
        value = objective(program, vertex.point)
        if not value < cutoff:
            break
        entering, worst = integer(-1), -price(program, vertex.point, listed, count, scratch)
        for i in range(count):
            if scratch.slacks[i] < 0:
                row = listed[i]
                distance = scratch.slacks[i] * program.scales[row]
                if distance < worst and not dropped[program.owners[row]]:
                    entering, worst = row, distance
        if entering < 0:
            return value, pivots
        pivots += 1
        if not _enter(program, vertex, entering, scratch):
            break
    return np.inf, pivots


@inner
def relax(program: Program, vertex: Vertex, k: int, distance: float, scratch: Scratch) -> None:
    """Move a row of the basis outwards, and the optimum with it. A row whose multiplier runs out leaves."""
    point, basis, duals, edges = vertex.point, vertex.basis, vertex.duals, vertex.edges
    first = integer(0)
    while basis[k] != FREE:
        step, leaving = distance, integer(-1)
        if _bend(program, edges, k, scratch) > 0:
            for other in range(len(edges)):
                rate = scratch.rates[other] = _dot(edges, other, scratch.move, first) if basis[other] != FREE else 0.0
                if rate * step > duals[other] + 1e-12:
                    step, leaving = duals[other] / rate, other
            for other in range(len(edges)):
                duals[other] = max(duals[other] - step * scratch.rates[other], 0.0)
        _add(point, first, -step, edges, k)
        distance -= step
        curvature = _bend(program, edges, leaving, scratch) if leaving >= 0 else 0.0
        if curvature == 0:
            return
        _set_free(vertex, leaving, curvature, scratch)
