"""The convex subproblem that every algorithm solves: a Model with some scenarios dropped and the rest enforced."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..model.answer import Answer, Status
from ..model.core import Rows
from ..model.model import Model
from ..model.outcomes import Affine
from ..model.term import Separator, Term
from ..numerics import tolerances
from ..numerics.arrays import Array, padded, smallest
from ..runtime.context import Context, SolverFailure
from .cold_start import ColdStart
from .column_generation import ColumnGeneration
from .highs import Highs
from .norms import Norms
from .pool import LASTING, Pool
from .routing import backend_for, is_warm

_BOXES = (1e3, 1e7)  # within which the rows that stop a ray are looked for, before it is taken to be real
_RAY_BOXES = (5040, 10080)  # multiples of small whole numbers, so that rays of integers meet them exactly
_ROUNDS = 20_000  # of adding rows in one solve; only a solver that ignores them gets here


class Solution(NamedTuple):
    """A subproblem's answer.

    Attributes
    ----------
    z
        The point, if `found`.
    value, bound
        Its objective, and a proven lower bound for this subproblem.
    outcomes
        For each tail term, every scenario's outcome at the point.
    """

    status: Status
    z: Array
    value: float
    bound: float
    outcomes: list[Array]
    answer: Answer
    rows: tuple[Array, Array, Array] | None = None  # owners, scenarios and multipliers
    ray: Callable[[], tuple[Array, Array] | None] | None = None  # if unbounded: computes two points of a ray

    @property
    def found(self) -> bool:
        """Whether there is a point."""
        return self.status is Status.OPTIMAL or self.status is Status.FEASIBLE

    def binding(self, least: float = tolerances.ACTIVE) -> list[tuple[int, int]]:
        """The (tail, scenario) pairs that hold the point back, by falling multiplier."""
        if self.rows is None:
            return []
        owners, scenarios, prices = self.rows
        rows = np.flatnonzero((owners >= 0) & (prices > least))
        rows = rows[np.argsort(-prices[rows], kind="stable")]
        return list(dict.fromkeys(zip(owners[rows].tolist(), scenarios[rows].tolist())))


class Subproblem:
    """Solves a Model's core with its convex terms, and its tail terms on the scenarios that are not dropped.

    Rows for scenarios are added only when violated, and the solver stays warm between solves. Other kinds of
    term are ignored.

    Parameters
    ----------
    model
        The model.
    context
        `run.context`, which holds the solver and the deadline.
    near
        A point near the expected solutions, if one is known.
    """

    def __init__(self, model: Model, context: Context, near: Array | None = None) -> None:
        self.model, self.context, self.core = model, context, model.core
        self.backend = backend_for(model.core, context)
        self.generation = getattr(self.backend, "solver", None)
        self.norms: Norms | None = None
        if isinstance(self.backend, ColdStart) and isinstance(self.generation, ColumnGeneration):
            self.backend.solver = self.norms = Norms(model, self.generation)
        self.pool = Pool(self.backend, model.core, 30 + min(len(model.decisions), 100) // 2)
        self.cost, self.lower, self.upper = model.core.cost.copy(), model.core.lower.copy(), model.core.upper.copy()
        self.separators: list[Separator] = []
        self.watched = np.zeros(0, dtype=int)  # the columns that lazy rows can hold back
        self.sided = [index for index, tail in enumerate(model.tails) if tail.only_offsets_vary]
        self.solves = 0
        self.report: Callable[[Answer], None] | None = None  # is told of each round's answer
        near = None if near is None else padded(near, model.core.size)
        for term in model.terms:
            if term.convex or term.is_tail:
                self.add_term(term, near)

    def add_term(self, term: Term, near: Array | None) -> None:
        if (separator := term.separator(self.core, self.pool, near)) is not None:
            self.separators.append(separator)
        known = np.append(term.outcomes.columns, term.outputs[0])
        self.watched = np.union1d(self.watched, known[known < self.core.size])

    def begin_at(self, z: Array | None) -> None:
        """Give a MILP this point's integers as its first incumbent."""
        if isinstance(self.backend, Highs):
            self.backend.start = z

    def add_rows(self, rows: Rows) -> None:
        self.pool.add(rows, LASTING)

    def set_rows(self, rows: Rows) -> None:
        """Replace the temporary rows, which have lower limits only."""
        self.pool.replace_temporary(rows)

    def set_bounds(self, columns: Any, lower: Any, upper: Any) -> None:
        """Change these columns' bounds for the solves to come."""
        columns = np.atleast_1d(columns)
        self.lower[columns], self.upper[columns] = lower, upper
        self.backend.set_bounds(columns, self.lower[columns], self.upper[columns])

    def set_cost(self, columns: Any, cost: Any) -> None:
        """Change these columns' costs for the solves to come."""
        columns = np.atleast_1d(columns)
        self.cost[columns] = cost
        self.backend.set_cost(columns, self.cost[columns])

    def solve(
        self, dropped: Sequence[Array] | None = None, near: Array | None = None, cutoff: float = np.inf
    ) -> Solution:
        """Solve with one mask of dropped scenarios per tail term.

        `near` is a point whose lowest scenarios are likely to bind. The solve ends early once it is proven that
        the value reaches `cutoff`.
        """
        tails, pool = self.model.tails, self.pool
        dropped = [np.zeros(len(tail.probs), dtype=bool) for tail in tails] if dropped is None else dropped
        near = None if near is None else padded(near, self.core.size)
        pool.prune()
        if self.norms is not None:
            self.norms.begin(dropped)
        on = pool.on.copy()
        for index, mask in enumerate(dropped):
            own = pool.owner == index
            on[own] = ~mask[pool.scenario[own]]
        for index in self.sided:
            on = self._hardest(index, dropped[index], on)
        pool.switch(on)
        if near is not None and isinstance(self.generation, ColumnGeneration):
            self.generation.suggest(near > self.lower + 10 * tolerances.CORE)
        if near is not None or self.solves == 0:
            z = np.zeros(self.core.size) if near is None else near
            for index in (index for index in range(len(tails)) if index not in self.sided):
                self._enforce(index, z, tails[index].outcomes.values(z), np.flatnonzero(~dropped[index]), seeding=True)
        solution = self._refine(dropped, cutoff)
        if solution.status is Status.UNBOUNDED:  # which stands only if there is a point at all
            columns = np.arange(self.core.size)
            self.backend.set_cost(columns, 0.0)
            anywhere = self._refine(dropped, np.inf)
            self.backend.set_cost(columns, self.cost)
            if not anywhere.found:
                return anywhere._replace(bound=np.inf if anywhere.status is Status.INFEASIBLE else -np.inf)
            ray = partial(self._ray, [mask.copy() for mask in dropped], anywhere.z)
            return anywhere._replace(status=Status.UNBOUNDED, value=-np.inf, bound=-np.inf, ray=ray)
        return solution

    def _hardest(self, index: int, dropped: Array, on: Array) -> Array:
        """With random right-hand sides, each entry needs one row. Returns the rows that are on, with those added."""
        tail, pool = self.model.tails[index], self.pool
        outcomes = tail.outcomes
        assert isinstance(outcomes, Affine)
        if dropped.all():
            return on
        order = outcomes.ranking[:, : np.count_nonzero(dropped) + 1]
        entries = np.arange(outcomes.width)
        keys = order[entries, dropped[order].argmin(axis=1)] * outcomes.width + entries
        on = np.where(pool.owner == index, np.isin(pool.key, keys), on)
        if (new := keys[pool.missing(index, keys)]).size:
            pieces = outcomes.rows(new)
            pool.add(pieces.at_least(tail.level), index, pieces.scenarios, pieces.keys)
        return np.append(on, np.ones(len(new), dtype=bool))

    def _ray(self, dropped: Sequence[Array], inside: Array) -> tuple[Array, Array] | None:
        """Far out, the optimum in a box moves along a ray as the box grows."""
        columns, lower, upper, points = np.arange(self.core.size), self.lower.copy(), self.upper.copy(), []
        for reach in _RAY_BOXES:
            reach = np.ceil(reach * max(np.abs(inside[self.model.decisions]).max(initial=0.0), 1.0))
            box = np.full(len(columns), np.inf)
            box[self.model.decisions] = reach
            self.set_bounds(columns, np.where(np.isinf(lower), -box, lower), np.where(np.isinf(upper), box, upper))
            points.append(self._refine(dropped, np.inf))
        self.set_bounds(columns, lower, upper)
        return (points[0].z, points[1].z) if all(point.found for point in points) else None

    def _refine(self, dropped: Sequence[Array], cutoff: float) -> Solution:
        for _ in range(_ROUNDS):
            self.solves += 1
            answer = self.backend.solve(self.context.nodes)
            if answer.status is Status.UNBOUNDED and self._block_ray(dropped):
                continue
            if self.report is not None:
                self.report(answer)
            if not answer.found:
                return Solution(answer.status, answer.z, answer.value, answer.bound, [], answer)
            z, rows = answer.z[: self.core.size], self._priced(answer)
            if answer.bound >= cutoff:
                return Solution(Status.CUT_OFF, z, answer.value, answer.bound, [], answer, rows)
            outcomes = [tail.outcomes.values(z) for tail in self.model.tails]
            if not self._separate(answer.z, outcomes, dropped):
                return Solution(answer.status, z, answer.value, answer.bound, outcomes, answer, rows)
        self.context.troubles.add(f"a subproblem was still being refined after {_ROUNDS} rounds")
        return Solution(Status.STOPPED, answer.z, np.inf, answer.bound, [], answer)

    def _priced(self, answer: Answer) -> tuple[Array, Array, Array]:
        rows = self.pool.owner, self.pool.scenario, self.pool.prices(answer.row_duals)
        owners, scenarios, prices = map(np.concatenate, zip(rows, *(self.norms.rows if self.norms else [])))
        return owners, scenarios, prices

    def _separate(self, z: Array, outcomes: list[Array], dropped: Sequence[Array]) -> bool:
        """Add rows that the point violates. Returns whether there were any."""
        added = [separator.refine(z) for separator in self.separators]
        for index, (tail, values) in enumerate(zip(self.model.tails, outcomes)):
            violated = np.flatnonzero((values < z[tail.level] - tolerances.SEPARATION) & ~dropped[index])
            added.append(violated.size > 0 and self._enforce(index, z, values, violated, seeding=False))
        return any(added)

    def _enforce(self, index: int, z: Array, values: Array, scenarios: Array, seeding: bool) -> bool:
        """Add rows for the lowest of these scenarios."""
        tail = self.model.tails[index]
        outcomes, count = tail.outcomes, min(len(tail.outcomes.columns), 100) + 10
        if self.core.integer.any():  # each round is a whole tree, so be generous
            count *= 4
        elif seeding and not is_warm(self.core, self.context):  # likewise a whole solve
            count += count // 2
        if not scenarios.size:
            return False
        if self.norms is not None and index in self.norms.outcomes:
            return self.norms.add(index, smallest(values, scenarios, count))
        if isinstance(outcomes, Affine) and not outcomes.simple:  # the lowest few for each entry of a joint event
            entries, depth = outcomes.entries(z)[scenarios], min(-(-count // outcomes.width), len(scenarios))
            lowest = np.argpartition(entries, depth - 1, axis=0)[:depth]
            wanted = seeding | (np.take_along_axis(entries, lowest, axis=0) < z[tail.level] - tolerances.SEPARATION)
            pieces = outcomes.rows((scenarios[lowest] * outcomes.width + np.arange(outcomes.width))[wanted])
        else:
            pieces = outcomes.pieces(z, smallest(values, scenarios, count))
        new = self.pool.missing(index, pieces.keys)
        if new.any():
            pieces = pieces if new.all() else pieces.select(np.flatnonzero(new))
            self.pool.add(pieces.at_least(tail.level), index, pieces.scenarios, pieces.keys)
        return bool(new.any())

    def _block_ray(self, dropped: Sequence[Array]) -> bool:
        """Look far along an unbounded direction for rows that are still missing. Returns whether there were any."""
        columns = self.watched
        lower, upper = self.lower[columns], self.upper[columns]
        for reach in _BOXES if columns.size else ():
            self.backend.set_bounds(
                columns,
                np.maximum(lower, np.minimum(upper, 0) - reach),
                np.minimum(upper, np.maximum(lower, 0) + reach),
            )
            answer = self.backend.solve(self.context.nodes)
            self.backend.set_bounds(columns, lower, upper)
            if answer.found and self._separate(
                answer.z, [tail.outcomes.values(answer.z) for tail in self.model.tails], dropped
            ):
                return True
            if answer.status in (Status.FAILED, Status.STOPPED) and reach == _BOXES[0]:
                raise SolverFailure("a solver failed while checking whether a subproblem is unbounded")
        return False
