"""Spatial branch-and-bound for difference-of-convex terms: on a box, a convex function lies under its secants."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..convex.subproblem import Subproblem
from ..convex.tree import best_first
from ..heuristics.table import refine
from ..model.answer import Status
from ..model.core import Rows
from ..model.model import Model
from ..numerics import tolerances
from ..numerics.arrays import Array
from ..runtime.run import Run
from ..terms.reverse_convex import ReverseConvex
from ..terms.squares import Squares
from .bound import Bound, Decide, Verdict
from .ranges import Ranges

_CORNERS = 8  # arguments of an entry that is no sum of squares: each doubles the corners at which it is evaluated
_DESCENTS = 4.0  # a descent starts from a node each time that their number has grown by this factor
_LEAVES = 100.0  # times as many for each direction, roughly: a lower guess tries proofs that will not end
_THIN = 1e-9  # scaled; a box is not split along a side this short


class _Entry(NamedTuple):
    """One entry of a reverse convex term, as a function of some directions."""

    level: int
    directions: Array  # their positions
    term: ReverseConvex
    entry: int


def directions_of(model: Model) -> int | None:
    """The number of directions to branch on. None if the model is not one for this method."""
    if model.convex or not model.derived(without=model.of(ReverseConvex)).convex:
        return None
    total = 0
    for term in model.of(ReverseConvex):
        if isinstance(term.function, Squares):
            total += len(term.function.owners)
        elif (
            len(term.columns) > _CORNERS * len(term.level)
            or max(map(len, term.function.arguments_of_entries())) > _CORNERS
        ):
            return None
        else:
            total += len(term.columns)
    return total


class Secants:
    def __init__(self, model: Model, run: Run) -> None:
        self.model, self.run, self.entries, core = model, run, list[_Entry](), model.core
        columns = np.zeros(0, dtype=int)
        for term in model.of(ReverseConvex):
            function, first, own = term.function, len(columns), term.columns
            if isinstance(function, Squares):  # each square gets a column for its base
                bases, own = (
                    sp.csr_array(function.matrix) @ sp.diags(term.gain),
                    core.size + np.arange(len(function.owners)),
                )
                core = core.with_columns(len(own)).with_rows(Rows.of(term.columns, bases, 0.0, 0.0).plus(own, -1.0))
                groups = np.split(np.arange(len(own)), function.starts[1:-1])
            else:
                groups = function.arguments_of_entries()
            columns = np.append(columns, own)
            for index, group in enumerate(groups):
                self.entries.append(_Entry(int(term.level[index]), first + group, term, index))
        self.columns, self.positions = np.unique(columns, return_inverse=True)
        self.relaxed = model.relaxation().derived(core)

    def root(self) -> tuple[Array, Array] | None:
        """The box of the directions, among points that beat the incumbent if the objective is linear. None if open."""
        core = self.relaxed.core
        if self.run.value < np.inf and core.quadratic is None:
            core = core.with_rows(
                Rows.of(np.arange(core.size), core.cost, -np.inf, self.run.value - core.constant + tolerances.CORE)
            )
        ranges, box = Ranges(self.relaxed.derived(core), self.run.context), np.zeros((2, len(self.columns)))
        for position, column in enumerate(self.columns):
            box[:, position] = (
                max(ranges.lowest(column), core.lower[column]),
                min(ranges.highest(column), core.upper[column]),
            )
            if not np.isfinite(box[:, position]).all():
                return None
        return box[0], box[1]

    def prove(self, descend: Callable[[Array], None]) -> Verdict:
        run, bound, done, milestone = self.run, -np.inf, 0, 1.0
        if (root := self.root()) is None:
            if run.context.work.left == np.inf:
                run.note(
                    "The proof needs bounds on the arguments of the atoms that are not convex. Bound the variables."
                )
            return Verdict()
        subproblem = Subproblem(self.relaxed, run.context)

        def expand(bound: float, box: tuple[Array, Array]) -> tuple[float, list[tuple[Array, Array]]]:
            nonlocal milestone
            lower, upper = box
            subproblem.set_bounds(self.columns, lower, upper)
            subproblem.set_rows(Rows.stack([self._secant(entry, lower, upper) for entry in self.entries]))
            solution = subproblem.solve(cutoff=run.value)
            if solution.bound >= run.value or solution.status in (Status.FAILED, Status.STOPPED):
                return solution.bound, []
            side, centre = int(np.argmax(upper - lower)), (lower + upper) / 2
            if solution.found:
                run.offer(solution.z)
                if done + 1 >= milestone:
                    descend(solution.z[: self.model.core.size])
                    milestone *= _DESCENTS
                side, centre = self._worst_side(solution.z, lower, upper), (centre + solution.z[self.columns]) / 2
            below, above = upper.copy(), lower.copy()
            below[side] = above[side] = centre[side]
            return solution.bound, [(lower, below), (above, upper)] if upper[side] - lower[side] >= _THIN else []

        for bound in best_first(root, expand):
            run.prove(min(bound, run.value))
            run.check()
            done += 1
        return Verdict(bound=min(bound, run.value))

    def _secant(self, entry: _Entry, lower: Array, upper: Array) -> Rows:
        """Rows under which the entry's level lies wherever its directions are in the box."""
        term, positions = entry.term, self.positions[entry.directions]
        low, high, function = lower[positions], upper[positions], term.function
        if isinstance(function, Squares):
            slopes, offset, top = low + high, -low @ high, np.maximum(low**2, high**2).sum()
            if function.root:  # which lies under its tangent at the middle of the box
                middle = max(np.sqrt((low @ low + high @ high) / 2), tolerances.ROUNDING)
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
        return float(entry.term.reached(z)[entry.entry])

    def _worst_side(self, z: Array, lower: Array, upper: Array) -> int:
        """Of the entry that the point misses most, the direction in which its secant may be furthest off."""
        reached = {id(term): term.reached(z) for term in self.model.of(ReverseConvex)}
        misses = [z[entry.level] - reached[id(entry.term)][entry.entry] for entry in self.entries]
        positions = self.positions[self.entries[int(np.argmax(np.nan_to_num(misses, nan=-np.inf)))].directions]
        y, low, high = z[self.columns[positions]], lower[positions], upper[positions]
        return int(positions[np.argmax((y - low) * (high - y) + 0.05 * (high - low) ** 2)])


def _by_secants(model: Model, run: Run, target: float, decide: Decide) -> Verdict:
    return Secants(model, run).prove(partial(refine, model, run))


def _leaves(model: Model, z: Array | None) -> float:
    return _LEAVES ** min(directions_of(model) or 0, 100)


SECANTS = Bound("secants", lambda model, run: directions_of(model) is not None, _by_secants, _leaves, steady=True)
