"""The backend for solvers that start afresh each time, with branching on integer columns around them."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..model.answer import INFEASIBLE, Answer, Status
from ..model.core import Core, Rows
from ..numerics import tolerances
from ..numerics.arrays import Array
from ..runtime.context import Context, OutOfTime
from .tree import best_first

Solver = Callable[[Core, Context], Answer]


class ColdStart:
    """Holds the edited core, and hands all of it to the solver at each solve."""

    def __init__(self, core: Core, context: Context, solver: Solver) -> None:
        self.core, self.context, self.solver = core, context, solver
        self.best = INFEASIBLE  # of the latest tree

    def add_columns(self, count: int, lower: float) -> None:
        self.core = self.core.with_columns(count, lower)

    def add_rows(self, rows: Rows) -> None:
        self.core = self.core.with_rows(rows)

    def delete_rows(self, rows: Array) -> None:
        kept, old = np.delete(np.arange(self.core.rows.size), rows), self.core.rows
        self.core = replace(
            self.core, rows=Rows.of(np.arange(self.core.size), self.core.matrix[kept], old.lower[kept], old.upper[kept])
        )

    def set_floors(self, rows: Array, lower: Array) -> None:
        floors = self.core.rows.lower.copy()
        floors[rows] = lower
        self.core = replace(self.core, rows=self.core.rows._replace(lower=floors))

    def set_bounds(self, columns: Array, lower: Array, upper: Array) -> None:
        self.core = self.core.with_bounds(columns, lower, upper)

    def set_cost(self, columns: Array, cost: Any) -> None:
        costs = self.core.cost.copy()
        costs[columns] = cost
        self.core = replace(self.core, cost=costs)

    def solve(self, nodes: int | None = None) -> Answer:
        return self._branch(nodes or np.inf) if self.core.integer.any() else self.solver(self.core, self.context)

    def _branch(self, nodes: float) -> Answer:
        """Neither HiGHS nor Clarabel takes mixed-integer cones."""
        core, self.best, bound = self.core, INFEASIBLE, -np.inf
        lower, upper = core.lower[core.integer], core.upper[core.integer]
        root = np.ceil(lower - tolerances.SOLVER), np.floor(upper + tolerances.SOLVER)
        with suppress(OutOfTime):
            for done, bound in enumerate(best_first(root, self._expand, diving=True), 1):
                if self.best.status is Status.UNBOUNDED:
                    return self.best
                if bound >= self.best.value - tolerances.OBJECTIVE or (done >= nodes and self.best.found):
                    break
        if not (best := self.best).found:
            return INFEASIBLE if bound == np.inf else Answer(Status.STOPPED, bound=bound)
        proven = bound >= best.bound - tolerances.FEASIBLE
        return Answer(Status.OPTIMAL if proven else Status.FEASIBLE, best.z, best.value, min(bound, best.value))

    def _expand(self, bound: float, box: tuple[Array, Array]) -> tuple[float, list[tuple[Array, Array]]]:
        core, (lower, upper) = self.core, box
        if bound >= self.best.value - tolerances.OBJECTIVE:
            return bound, []
        answer = self.solver(_node(core, lower, upper), self.context)
        switched = _switches(core, core.huge_big_m) & (lower < upper)
        if answer.status is Status.UNBOUNDED and switched.any():  # a big-M may hold it, once its switch is fixed
            values, distance = np.clip(0, lower, upper - 1) + 0.5, switched.astype(float)
        elif answer.status is not Status.OPTIMAL or answer.bound >= self.best.value - tolerances.OBJECTIVE:
            self.best = answer if answer.status is Status.UNBOUNDED else self.best
            return answer.bound, []
        else:
            values = answer.z[core.integer]
            distance = np.abs(values - np.round(values))
            if switched.any():
                violated = core.huge_big_m & (core.row_misses(core.rounded(answer.z)) > tolerances.FEASIBLE)
                switched &= _switches(core, violated)
                values = np.where(switched, np.clip(np.round(values), lower + 0.4, upper - 0.4) + 0.05, values)
                distance[switched] = 0.5
        if distance.max() <= tolerances.INTEGER:
            exact, whole = distance.max() <= tolerances.SEPARATION, np.round(values)
            point = answer if exact else self.solver(_node(core, whole, whole), self.context)
            self.best = point if point.found and point.value < self.best.value else self.best
            if point.value <= answer.value + tolerances.FEASIBLE:
                return answer.bound, []
        pick, below, above = distance.argmax(), upper.copy(), lower.copy()
        below[pick], above[pick] = np.floor(values[pick]), np.ceil(values[pick])
        return answer.bound, [(lower, below), (above, upper)][:: 1 if values[pick] % 1 < 0.5 else -1]


def _switches(core: Core, rows: Array) -> Array:
    """Which of the integer columns these rows hold."""
    held = np.zeros(core.size, dtype=bool)
    held[core.rows.columns[rows[core.rows.owners]]] = True
    return held[core.integer]


def _node(core: Core, lower: Array, upper: Array) -> Core:
    """With these bounds on the integers. No solver sees a huge big-M: its row is off until its integers are fixed."""
    node, rows, huge_big_m = core.with_bounds(core.integer, lower, upper), core.rows, core.huge_big_m
    if not huge_big_m.any():
        return node
    fixed = core.integer & (node.lower == node.upper)
    used, sizes = core.matrix @ np.where(fixed, node.lower, 0.0), np.where(huge_big_m, core.continuous_sizes, 1.0)
    floors, caps = ((side - huge_big_m * used) / sizes for side in (rows.lower, rows.upper))
    off = huge_big_m & (core.absolute @ (core.integer & ~fixed).astype(float) > 0)
    values = np.where(huge_big_m[rows.owners] & core.integer[rows.columns], 0.0, rows.values / sizes[rows.owners])
    far = huge_big_m & (np.minimum(-floors, caps) > tolerances.FAR**2)  # a point beyond fails the later checks
    floors[off | far], caps[off | far] = -np.inf, np.inf
    return replace(node, rows=rows._replace(values=values, lower=floors, upper=caps))


def with_integers_at(core: Core, values: Array) -> Core:
    return _node(core, values, values).relaxed()
