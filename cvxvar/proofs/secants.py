"""Spatial branch-and-bound for difference-of-convex terms: on a box, a convex function lies under its secants."""

import heapq
from collections.abc import Callable
from itertools import count, product
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..model.core import Rows
from ..model.curves import Curve
from ..model.model import Model
from ..model.squares import Squares
from ..numerics import tolerances
from ..numerics.arrays import Array
from ..steps.run import Run
from ..subproblems.backend import Status
from ..subproblems.subproblem import Subproblem
from .ranges import Ranges

_CORNERS = 8  # arguments of an entry that is no sum of squares: each doubles the corners at which it is evaluated
_OPEN_NODES = 500_000  # beyond this many the proof stops, which bounds its memory
_DESCENTS = 4.0  # a descent starts from a node each time that their number has grown by this factor
_THIN = 1e-9  # scaled; a box is not split along a side this short


class _Entry(NamedTuple):
    """One entry of a curve, as a function of some directions."""

    level: int
    directions: Array  # their positions
    curve: Curve
    entry: int


def directions_of(model: Model) -> int | None:
    """The number of directions to branch on. None if the model is not one for this method."""
    if not model.of(Curve) or not model.but(without=(Curve,)).convex:
        return None
    total = 0
    for curve in model.of(Curve):
        if isinstance(curve.function, Squares):
            total += len(curve.function.owners)
        elif (
            len(curve.columns) > _CORNERS * len(curve.level)
            or max(map(len, curve.function.arguments_of_entries())) > _CORNERS
        ):
            return None
        else:
            total += len(curve.columns)
    return total


class Secants:
    """Best bound first, so that the bound rises steadily."""

    def __init__(self, model: Model, run: Run) -> None:
        self.model, self.run, self.entries, core = model, run, list[_Entry](), model.core
        columns = np.zeros(0, dtype=int)
        for curve in model.of(Curve):
            function, first, own = curve.function, len(columns), curve.columns
            if isinstance(function, Squares):  # each square gets a column for its base
                bases, own = (
                    sp.csr_array(function.matrix) @ sp.diags(curve.gain),
                    core.size + np.arange(len(function.owners)),
                )
                core = core.with_columns(len(own)).with_rows(Rows.of(curve.columns, bases, 0.0, 0.0).plus(own, -1.0))
                groups = np.split(np.arange(len(own)), function.starts[1:-1])
            else:
                groups = function.arguments_of_entries()
            columns = np.append(columns, own)
            for index, group in enumerate(groups):
                self.entries.append(_Entry(int(curve.level[index]), first + group, curve, index))
        self.columns, self.positions = np.unique(columns, return_inverse=True)
        self.relaxed = model.relaxation().but(core)

    def root(self) -> tuple[Array, Array] | None:
        """The box of the directions, among points that beat the incumbent if the objective is linear. None if open."""
        core = self.relaxed.core
        if self.run.value < np.inf and core.quadratic is None:
            core = core.with_rows(
                Rows.of(np.arange(core.size), core.cost, -np.inf, self.run.value - core.constant + 1e-6)
            )
        ranges, box = Ranges(self.relaxed.but(core), self.run.context), np.zeros((2, len(self.columns)))
        for position, column in enumerate(self.columns):
            box[:, position] = (
                max(ranges.lowest(column), core.lower[column]),
                min(ranges.highest(column), core.upper[column]),
            )
            if not np.isfinite(box[:, position]).all():
                return None
        return box[0], box[1]

    def prove(self, nodes: float, descend: Callable[[Array], None]) -> bool:
        """Within so many nodes. Returns whether the directions are bounded."""
        if (box := self.root()) is None:
            return False
        run, subproblem, order = self.run, Subproblem(self.relaxed, self.run.context), count()
        queue, unresolved, done, milestone = [(-np.inf, next(order), *box)], np.inf, 0, 1.0
        while queue and done < nodes and len(queue) < _OPEN_NODES:
            run.prove(min(queue[0][0], unresolved, run.value))
            run.check()
            (bound, _, lower, upper), done = heapq.heappop(queue), done + 1
            subproblem.set_bounds(self.columns, lower, upper)
            subproblem.set_rows(Rows.stack([self._secant(entry, lower, upper) for entry in self.entries]))
            solution = subproblem.solve(cutoff=run.value)
            if (bound := max(bound, solution.bound)) >= run.value:
                continue
            side, at = int(np.argmax(upper - lower)), None
            if solution.found:
                run.offer(solution.z)
                if done >= milestone:
                    descend(solution.z[: self.model.core.size])
                    milestone *= _DESCENTS
                side = self._worst_side(solution.z, lower, upper)
                at = solution.z[self.columns[side]]
            if upper[side] - lower[side] < _THIN or solution.status in (Status.FAILED, Status.STOPPED):
                unresolved = min(unresolved, bound)
                continue
            middle = (lower[side] + upper[side]) / 2
            below, above = upper.copy(), lower.copy()
            below[side] = above[side] = middle if at is None else (middle + at) / 2
            for child in ((lower, below), (above, upper)):
                heapq.heappush(queue, (bound, next(order), *child))
        run.prove(min(queue[0][0] if queue else np.inf, unresolved, run.value))
        return True

    def _secant(self, entry: _Entry, lower: Array, upper: Array) -> Rows:
        """Rows under which the entry's level lies wherever its directions are in the box."""
        curve, positions = entry.curve, self.positions[entry.directions]
        low, high, function = lower[positions], upper[positions], curve.function
        if isinstance(function, Squares):
            slopes, offset, top = low + high, -low @ high, np.maximum(low**2, high**2).sum()
            if function.root:  # which lies under its tangent at the middle of the box
                middle = max(np.sqrt((low @ low + high @ high) / 2), 1e-12)
                slopes, offset, top = slopes / (2 * middle), offset / (2 * middle) + middle / 2, np.sqrt(top)
        else:  # a convex function less a plane is highest at a corner
            signs = np.array(list(product((-1.0, 1.0), repeat=len(low))))
            corners = (low + high) / 2 + signs * (high - low) / 2
            values = np.array([self._value(entry, corner, lower, upper) for corner in corners])
            if not np.isfinite(values).all():
                return Rows.of([entry.level], np.zeros((0, 1)), 0.0)
            slopes = 2 * (values @ signs) / len(signs) / np.maximum(high - low, _THIN)
            offset, top = np.max(values - corners @ slopes), values.max()
        block = np.array([np.append(slopes, -1.0), np.append(0 * slopes, -1.0)])
        floors = -np.array([offset, top]) - tolerances.SOLVER
        return Rows.of(np.append(self.columns[positions], entry.level), block, floors)

    def _value(self, entry: _Entry, corner: Array, lower: Array, upper: Array) -> float:
        z = np.zeros(self.relaxed.core.size)
        z[self.columns] = (lower + upper) / 2
        z[self.columns[self.positions[entry.directions]]] = corner
        return float(entry.curve.reached(z)[entry.entry])

    def _worst_side(self, z: Array, lower: Array, upper: Array) -> int:
        """Of the entry that the point misses most, the direction in which its secant may be furthest off."""
        reached = {id(curve): curve.reached(z) for curve in self.model.of(Curve)}
        misses = [z[entry.level] - reached[id(entry.curve)][entry.entry] for entry in self.entries]
        positions = self.positions[self.entries[int(np.argmax(np.nan_to_num(misses, nan=-np.inf)))].directions]
        y, low, high = z[self.columns[positions]], lower[positions], upper[positions]
        return int(positions[np.argmax((y - low) * (high - y) + 0.05 * (high - low) ** 2)])
