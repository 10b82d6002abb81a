"""The dual simplex method on many small LPs at once, which share their rows and differ in the rows they ignore.

A call to HiGHS costs about a hundred of these pivots. What they find is only ever a proposal for an exact subproblem.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..arrays import Array

_TOLERANCE = 1e-7  # on rows of unit length
_SMALLEST_PIVOT = 1e-6
_BOX = 1e3  # around the origin: the first basis


@dataclass(eq=False)
class Vertices:
    """One dual feasible basis per LP, along axis 0."""

    point: Array
    value: Array  # infinite for an LP that was given up
    basis: Array  # the rows that hold with equality
    duals: Array  # their multipliers
    edges: Array  # row k is how the point moves as the k-th of them gains slack

    def __getitem__(self, which: Any) -> "Vertices":
        return Vertices(self.point[which], self.value[which], self.basis[which], self.duals[which], self.edges[which])

    def __setitem__(self, which: Any, other: "Vertices") -> None:
        for field in fields(self):
            getattr(self, field.name)[which] = getattr(other, field.name)

    def joined(self, other: "Vertices") -> "Vertices":
        return Vertices(*(np.concatenate([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self)))


class Polytope:
    """Minimise `cost @ point` subject to `rows @ point >= floors`. Rows keep their numbers, and get unit length."""

    def __init__(self, cost: Array, rows: Array, floors: Array) -> None:
        size = len(cost)
        self.lengths = np.append(np.maximum(np.linalg.norm(rows, axis=1), 1e-9), np.ones(size))
        self.rows = np.vstack([rows, np.diag(np.where(cost < 0, -1.0, 1.0))]) / self.lengths[:, None]
        self.floors = np.append(floors, np.full(size, -_BOX)) / self.lengths
        self.cost = cost

    def corner(self) -> Vertices:
        """The best corner of the box."""
        size = len(self.cost)
        basis = np.arange(len(self.rows) - size, len(self.rows))
        edges = self.rows[basis]
        point = self.floors[basis] @ edges
        return Vertices(point[None], point[None] @ self.cost, basis[None], np.abs(self.cost)[None], edges[None])

    def slacks(self, points: Array) -> Array:
        return (points @ self.rows.T - self.floors) * self.lengths

    def solve(self, vertices: Vertices, ignored: Array, relief: Any, cutoff: Any, pivots: int) -> None:
        """Re-solve in place without the rows of each mask, giving up at a cutoff or after this many pivots.

        An ignored row of the basis is only moved out by `relief`, which keeps the basis dual feasible.
        """
        moves = np.take_along_axis(ignored, vertices.basis, axis=1) * (relief / self.lengths[vertices.basis])
        vertices.point -= (moves[:, None] @ vertices.edges)[:, 0]
        floors = np.where(ignored, -np.inf, self.floors)
        places = each = np.arange(len(ignored))
        live, failed, cutoff = vertices, np.zeros(len(each), dtype=bool), np.zeros(len(each)) + cutoff
        for pivot in range(pivots + 1):
            slacks = live.point @ self.rows.T
            slacks -= floors
            entering = slacks.argmin(axis=1)
            miss = -slacks[each, entering]
            value = live.point @ self.cost
            going = (miss > _TOLERANCE) & (value < cutoff) & ~failed
            count = np.count_nonzero(going) if pivot < pivots else 0
            if count <= 0.7 * len(going):  # finished LPs idle until they are worth the copying
                live.value = np.where((miss <= _TOLERANCE) & (value < cutoff), value, np.inf)
                if live is not vertices:
                    vertices[places] = live
                if not count:
                    return
                live, places, floors, cutoff = live[going], places[going], floors[going], cutoff[going]
                entering, miss, each, going = entering[going], miss[going], each[:count], going[going]
            rates = (live.edges @ self.rows[entering][:, :, None])[:, :, 0]
            leaving = (rates / (live.duals + 1e-9)).argmax(axis=1)
            rate = rates[each, leaving]
            failed = (rate < _SMALLEST_PIVOT) & (miss > _TOLERANCE)
            going &= ~failed
            scale = going / np.maximum(rate, _SMALLEST_PIVOT)
            rates[each, leaving] -= 1
            rates *= scale[:, None]
            edge = live.edges[each, leaving]
            live.point += edge * (miss * scale)[:, None]
            live.duals -= rates * live.duals[each, leaving][:, None]
            np.maximum(live.duals, 0, out=live.duals)
            live.edges -= np.einsum("lk,ld->lkd", rates, edge)
            live.basis[each[going], leaving[going]] = entering[going]
