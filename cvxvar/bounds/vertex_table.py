"""A model at a target as a table for the compiled tree: each row's shortfall at the vertices of an enclosing simplex.

It is a relaxation: it lists the scenarios that are likeliest to fail, and holds cuts for what is not linear.
"""

import numpy as np

from ..convex.subproblem import Subproblem
from ..heuristics.dense.pieces import listed
from ..kernels.program import LANES, aligned
from ..kernels.tables import LIMIT, UNUSED, Conflicts
from ..model.core import Core
from ..model.model import Model
from ..model.outcomes import Affine
from ..model.pieces import Pieces
from ..numerics import tolerances
from ..numerics.arrays import Array, dense
from ..runtime.context import Context
from ..terms.tail import Tail
from .ranges import Ranges, simplex

WIDEST = 700  # coordinates, beyond which a pivot costs more than a sparse solver's
_LARGEST = 3e7  # entries of all scenarios at all vertices
_LISTED = 7, 40  # scenarios for each that may be dropped, and besides: more give more conflicts, and dearer pivots
_PIECES = 3  # rows for each listed scenario on average, with the same trade
_LIMITS = 1500  # rows of the core, with the same trade


class Table:
    """Scenarios are numbered through all tails in a row, and `order` has the hardest first."""

    def __init__(self, model: Model, core: Core, columns: Array, corners: Array, near: Array | None) -> None:
        """`core` is the model's, narrowed to the target. The other columns of any row that counts are fixed in it."""
        self.model, self.core, self.columns, self.tails = model, core, columns, [t for t in model.tails if not t.convex]
        self.vertices = np.tile(np.where(core.lower == core.upper, core.lower, 0.0), (len(corners), 1))
        self.vertices[:, columns] = corners
        self.known = core.lower == core.upper
        self.known[columns] = True
        self.starts = np.cumsum([0, *(len(tail.probs) for tail in self.tails)])
        self.limits, complete = self._limits()
        self.complete = complete and core.linear and len(model.terms) == len(self.tails)
        middle = self.vertices.mean(axis=0)
        point = middle if near is None else np.where(core.lower == core.upper, core.lower, near[: core.size])
        guide = point if len(self.limits) else (point + middle) / 2
        rows, scenarios, hardness = map(
            np.concatenate, zip(*(self._rows(i, point, guide) for i in range(len(self.tails))))
        )
        hardest = np.full(self.starts[-1], -np.inf)
        np.maximum.at(hardest, scenarios, hardness)
        self.order = np.argsort(-hardest, kind="stable")
        self.rank = np.argsort(self.order)
        count = _LISTED[0] * sum(tail.most_dropped for tail in self.tails) + _LISTED[1]
        chosen = np.flatnonzero(self.rank[scenarios] < count)
        chosen = chosen[np.argsort(-hardness[chosen], kind="stable")[: _PIECES * count]]
        self.rows, self.owners = rows[chosen], self.rank[scenarios[chosen]]
        self.order = self.order[: 3 * count]  # those that a leaf can add
        self.all_rows = rows, scenarios  # all rows that can fail, with their scenarios

    @property
    def doomed(self) -> Array:
        """The scenarios that fail at every vertex."""
        return self.owners[self.rows.min(axis=1) > tolerances.SOLVER]

    def _limits(self) -> tuple[Array, bool]:
        """The core's rows and upper bounds on the known columns, and whether those are all its rows."""
        core = self.core
        usable = np.flatnonzero(core.absolute @ (~self.known).astype(float) == 0)[-_LIMITS:]
        values = np.vstack([dense(core.matrix[usable] @ self.vertices.T), self.vertices.T[self.columns]])
        lower = np.append(core.rows.lower[usable], np.full(len(self.columns), -np.inf))
        upper = np.append(core.rows.upper[usable], core.upper[self.columns])
        limits = np.vstack([values - upper[:, None], lower[:, None] - values]) - tolerances.SOLVER
        return limits[limits.max(axis=1) > 0], len(usable) == core.rows.size

    def _rows(self, index: int, point: Array, guide: Array) -> tuple[Array, Array, Array]:
        """A tail's rows that can fail, their scenarios, and how far they fail at the guide, in their own spreads."""
        tail = self.tails[index]
        simple, counts = listed(tail.outcomes, point[None])
        pieces = simple.rows(np.arange(simple.count))
        rows, scenarios = self._shortfalls(tail, pieces), self.starts[index] + np.repeat(np.arange(len(counts)), counts)
        hardness = (guide[tail.level] - simple.values(guide)) / _spreads(rows)
        return rows[failing := rows.max(axis=1) > 0], scenarios[failing], hardness[failing]

    def _shortfalls(self, tail: Tail, pieces: Pieces) -> Array:
        values = dense(pieces.block @ self.vertices.T[pieces.columns]) + pieces.offset[:, None]
        return self.vertices[:, tail.level] - values

    def problem(self) -> Conflicts:
        rows, limits = self.rows, self.limits
        exact = np.zeros((-(-(len(rows) + len(limits) + 1) // LANES) * LANES, len(self.vertices)))
        exact[: len(rows) + len(limits)] = (both := np.vstack([rows, limits])) / _spreads(both)[:, None]
        owners, table = np.full(len(exact), UNUSED), aligned(*exact.shape[::-1], dtype=np.float32)
        owners[: len(rows)], owners[len(rows) : len(both)], table[:] = self.owners, LIMIT, exact.T
        # Each term's masses count in its own lightest scenario, so that the budgets can be added.
        units = np.array([tail.probs[tail.probs > 0].min() for tail in self.tails])
        terms = np.searchsorted(self.starts, self.order, side="right") - 1
        masses = np.concatenate([tail.probs for tail in self.tails])[self.order] / units[terms]
        even = [tail.equally_likely for tail in self.tails]
        budgets = (
            np.where(even, [tail.most_dropped for tail in self.tails], [t.budget for t in self.tails] / units)
            + tolerances.COUNT
        )
        single = all(isinstance(tail.outcomes, Affine) and tail.outcomes.simple for tail in self.tails)
        return Conflicts(table, exact, owners, np.maximum(exact.max(axis=1), 0.05), masses, terms, budgets, single)

    def mask(self, listed_mask: Array) -> Array:
        """From one over the table's scenarios, one over those of all the model's tails."""
        own = np.zeros(self.starts[-1], dtype=bool)
        own[self.order[listed_mask]] = True
        parts = dict(zip(map(id, self.tails), np.split(own, self.starts[1:-1])))
        return np.concatenate([parts.get(id(tail), np.zeros(len(tail.probs), dtype=bool)) for tail in self.model.tails])

    def learn(self, z: Array, prices: list[Array], target: float, context: Context) -> bool:
        """List the rows that bind in a subproblem, and a cut for the rest of it. Returns whether anything was new."""
        slopes, new = np.zeros(self.core.size), False
        for start, tail, own in zip(self.starts, self.tails, prices):
            pieces = tail.outcomes.pieces(z, np.flatnonzero(own > tolerances.ACTIVE))
            slopes[pieces.columns] -= own[pieces.scenarios] @ pieces.block
            slopes[tail.level] += own.sum()
            for row, owner in zip(self._shortfalls(tail, pieces), self.rank[start + pieces.scenarios]):
                if owner < len(self.order) and not np.isclose(self.rows[self.owners == owner], row).all(axis=1).any():
                    self.rows, self.owners, new = np.vstack([self.rows, row]), np.append(self.owners, owner), True
        return (not self.complete and self._cut(slopes, target, context)) or new

    def _cut(self, slopes: Array, target: float, context: Context) -> bool:
        """How low these slopes can go at a point of the convex part that beats the target."""
        core = self.core.relaxed()
        if core.quadratic is None or target == np.inf:
            core, allowed = core.with_cost(slopes / (size := np.abs(slopes).max() or 1.0)), 0.0
        else:
            core, allowed, size = core.with_linear(slopes), target, 1.0
        least = Subproblem(self.model.relaxation().derived(core), context).solve().bound - allowed - tolerances.FEASIBLE
        row = np.ones(len(self.vertices)) if least == np.inf else least - self.vertices @ slopes / size
        if not row.max() > 0 or np.isclose(self.limits, row, atol=tolerances.TIE).all(axis=1).any():
            return False
        self.limits = np.vstack([self.limits, row])
        return True


def fits_table(model: Model) -> bool:
    """By its kinds of term and its size."""
    tails = [tail for tail in model.tails if not tail.convex]
    entries = sum(len(tail.probs) * getattr(tail.outcomes, "width", 1) * len(tail.outcomes.columns) for tail in tails)
    return model.only_tails and 0 < entries <= _LARGEST and not any(tail.instead(tail.probs > 0) for tail in tails)


def tabulated(model: Model, core: Core, context: Context, near: Array | None) -> Table | None:
    """None where the columns that the terms read are not bounded, or are too many."""
    tails, free = [tail for tail in model.tails if not tail.convex], core.lower < core.upper
    read = np.unique(np.concatenate([np.append(tail.outcomes.columns, tail.level) for tail in tails]))
    read, ranges = read[free[read]], Ranges(model.derived(core), context)
    if len(read) > WIDEST or not read.size:
        return None
    columns, lower = read, core.lower.copy()
    # Other columns of the linear rows join if they are few, and bounded.
    others = np.setdiff1d(core.rows.columns[free[core.rows.columns]], read)
    for column in others if len(others) <= min(2 * len(read) + 10, WIDEST - len(read)) else ():
        if not core.in_cones[column] and np.isfinite(
            core.upper[column] if core.upper[column] < np.inf else ranges.highest(column)
        ):
            columns = np.append(columns, column)
    for column in columns[np.isinf(lower[columns])]:
        lower[column] = ranges.lowest(column)
    if not np.isfinite(lower[read]).all():
        return None
    corners = simplex(core, columns := columns[np.isfinite(lower[columns])], lower[columns], ranges)
    if corners is None or np.ptp(corners, axis=0).min() > tolerances.FAR * len(columns):
        return None
    context.work.set_up(3 + sum(len(tail.probs) for tail in tails) * len(corners) / 20_000)
    return Table(model, core, columns, corners, near)


def _spreads(rows: Array) -> Array:
    return np.maximum(rows.std(axis=1), 0.1 * np.abs(rows).max(axis=1)) + 1e-300
