"""The backend for solvers that start afresh each time, with branching on integer columns around them."""

import heapq
from collections.abc import Callable
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from ..model.core import Core, Rows
from ..numerics import tolerances
from ..numerics.arrays import Array
from .backend import INFEASIBLE, Answer, Context, OutOfTime, Status

Solver = Callable[[Core, Context], Answer]
_OPEN_NODES = 20_000  # beyond this many the search goes depth first, which bounds its memory


class Cold:
    """Holds the edited core, and hands all of it to the solver at each solve."""

    def __init__(self, core: Core, context: Context, solver: Solver) -> None:
        self.core, self.context, self.solver = core, context, solver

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
        """Best bound first, diving from each node. Neither HiGHS nor Clarabel takes mixed-integer cones."""
        core, columns, order = self.core, np.flatnonzero(self.core.integer), count()
        best, unresolved = INFEASIBLE, np.inf  # the least bound among nodes that were given up
        queue: list[tuple[float, int, Array, Array]] = []
        dive = [(-np.inf, next(order), np.ceil(core.lower[columns] - 1e-9), np.floor(core.upper[columns] + 1e-9))]
        while (dive or queue) and (nodes > 0 or not best.found):
            bound, _, lower, upper = dive.pop() if dive else heapq.heappop(queue)
            if bound >= best.value - tolerances.OBJECTIVE:
                continue
            nodes -= 1
            try:
                answer = self.solver(_node(core, lower, upper), self.context)
            except OutOfTime:
                unresolved = min(unresolved, bound)
                break
            switched = _switches(core, core.leaky) & (lower < upper)
            if answer.status is Status.UNBOUNDED and switched.any():  # a big-M may hold it, once its switch is fixed
                answer, distance = Answer(Status.OPTIMAL), switched.astype(float)
                values = np.clip(0, lower, upper - 1) + 0.5
            elif answer.status is Status.UNBOUNDED:
                return answer
            else:
                if answer.status not in (Status.OPTIMAL, Status.INFEASIBLE):
                    unresolved = min(unresolved, bound)
                if answer.status is not Status.OPTIMAL or answer.bound >= best.value - tolerances.OBJECTIVE:
                    continue
                values = answer.z[columns]
                distance = np.abs(values - np.round(values))
                if switched.any():
                    leaking = core.leaky & (core.row_misses(core.rounded(answer.z)) > tolerances.FEASIBLE)
                    switched &= _switches(core, leaking)
                    values = np.where(switched, np.clip(np.round(values), lower + 0.4, upper - 0.4) + 0.05, values)
                    distance[switched] = 0.5
            if distance.max() <= tolerances.SEPARATION:
                best = answer
                continue
            if distance.max() <= tolerances.INTEGER:
                whole = self.solver(_node(core, np.round(values), np.round(values)), self.context)
                best = whole if whole.found and whole.value < best.value else best
                if whole.value <= answer.value + tolerances.FEASIBLE:
                    continue
            pick, below, above = distance.argmax(), upper.copy(), lower.copy()
            below[pick], above[pick] = np.floor(values[pick]), np.ceil(values[pick])
            far, near = (answer.bound, next(order), lower, below), (answer.bound, next(order), above, upper)
            if values[pick] % 1 < 0.5:
                far, near = near, far
            if len(queue) < _OPEN_NODES:
                heapq.heappush(queue, far)
            else:
                dive.append(far)
            dive.append(near)
        bound = min([best.bound, unresolved, *(node[0] for node in dive + queue)])
        if not best.found:
            return INFEASIBLE if bound == np.inf else Answer(Status.STOPPED, bound=bound)
        return Answer(
            Status.OPTIMAL if bound >= best.bound - tolerances.OBJECTIVE else Status.FEASIBLE, best.z, best.value, bound
        )


def _switches(core: Core, rows: Array) -> Array:
    """Which of the integer columns these rows hold."""
    held = np.zeros(core.size, dtype=bool)
    held[core.rows.columns[rows[core.rows.owners]]] = True
    return held[core.integer]


def _node(core: Core, lower: Array, upper: Array) -> Core:
    """With these bounds on the integers. No solver sees a huge big-M: its row is off until its integers are fixed."""
    node, rows, leaky = core.with_bounds(core.integer, lower, upper), core.rows, core.leaky
    if not leaky.any():
        return node
    fixed = core.integer & (node.lower == node.upper)
    used, sizes = core.matrix @ np.where(fixed, node.lower, 0.0), np.where(leaky, core.continuous_sizes, 1.0)
    floors, caps = ((side - leaky * used) / sizes for side in (rows.lower, rows.upper))
    off = leaky & (core.absolute @ (core.integer & ~fixed).astype(float) > 0)
    values = np.where(leaky[rows.owners] & core.integer[rows.columns], 0.0, rows.values / sizes[rows.owners])
    far = leaky & (np.minimum(-floors, caps) > tolerances.FAR**2)  # a point beyond fails the later checks
    floors[off | far], caps[off | far] = -np.inf, np.inf
    return replace(node, rows=rows._replace(values=values, lower=floors, upper=caps))


def with_integers_at(core: Core, values: Array) -> Core:
    return _node(core, values, values).relaxed()
