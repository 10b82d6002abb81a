"""Benders' method: each scenario's second stage becomes cuts on the first, which are the pieces of its outcome."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..model.answer import Answer, Status
from ..model.core import Rows
from ..model.model import Model
from ..model.outcomes import Affine
from ..model.stages import Stages
from ..numerics import tolerances
from ..numerics.arrays import Array
from ..numerics.distribution import quantile
from ..numerics.tolerances import PENALTY
from ..runtime.context import Context
from .highs import Highs
from .polish import Polisher

_NEAR = 3.0  # budgets of the lowest scenarios that get a cut: more need fewer rounds, and make each dearer
_REACH = 2.0  # times its size, by which the first stage moves in a round: more go further, and overshoot more
_ROUNDS = 60  # of one descent, at most: more let a first stage of many columns settle


class Recourse:
    """One warm LP holds all second stages, which fall apart once the first stage is fixed."""

    def __init__(self, model: Model, stages: Stages, context: Context) -> None:
        self.model, self.stages, self.tail = model, stages, stages.tail
        core, outcomes, count = model.core.relaxed(), self.tail.outcomes, len(self.tail.probs)
        assert isinstance(outcomes, Affine)
        self.second, own = stages.columns >= 0, np.flatnonzero(stages.rows >= 0)
        pieces = outcomes.rows(np.arange(len(outcomes.offset)))
        self.values = core.size + np.arange(count)  # the columns of the scenarios' outcomes
        blocks = Rows.of(np.arange(core.size), core.matrix[own], core.rows.lower[own], core.rows.upper[own])
        levels = Rows.of(pieces.columns, pieces.block, -pieces.offset).plus(self.values[pieces.scenarios], -1.0)
        rows, self.owners = Rows.stack([blocks, levels]), np.append(stages.rows[own], pieces.scenarios)
        self.linking = np.unique(rows.columns[~np.append(self.second, np.ones(count, dtype=bool))[rows.columns]])
        self.links = sp.csr_array(rows.matrix(core.size + count)[:, self.linking])
        linear = core.without_cones().with_cost(np.zeros(core.size))
        self.whole = replace(linear, rows=rows).with_columns(count, cost=-1.0)
        self.lp, self.context = Highs(self.whole, context), context
        self.lp.blocks = count
        self.cuts: list[list[Array]] = [[] for _ in range(count)]  # slopes on the linking columns, and a constant
        rest = np.flatnonzero(stages.rows < 0)
        rows = Rows.of(np.arange(core.size), core.matrix[rest], core.rows.lower[rest], core.rows.upper[rest])
        self.core = replace(model.core, rows=rows).with_bounds(self.second, 0.0, 0.0)

    def master(self, near: Array | None = None, integers: bool = True) -> Model:
        """A relaxation on the same columns, of which those of the second stage are idle. Or its part near a point."""
        core = self.core if integers else self.core.relaxed()
        if near is not None:
            x, lower, upper = near[self.linking], core.lower[self.linking], core.upper[self.linking]
            reach = _REACH * np.maximum(np.abs(x), 1)
            core = core.with_bounds(self.linking, np.maximum(lower, x - reach), np.minimum(upper, x + reach))
        if not self.cuts[0]:
            return self.model.derived(core, [self.tail])
        width = max(map(len, self.cuts))
        table = np.array([cuts[index % len(cuts)] for cuts in self.cuts for index in range(width)])
        outcomes = Affine(table[:, :-1], self.linking, np.ones(len(self.linking)), table[:, -1], width)
        model = self.model.derived(core, [self.tail], [self.tail.changed(outcomes=outcomes)])
        return replace(model, decisions=model.decisions[~self.second[model.decisions]])

    def complete(self, z: Array) -> tuple[Array | None, bool]:
        """The point with its best second stages, if it has any, and whether the master learnt from it."""
        z = np.clip(z[: self.core.size], self.core.lower, self.core.upper)
        self.lp.set_bounds(self.linking, z[self.linking], z[self.linking])
        if (answer := self.lp.solve()).status is not Status.OPTIMAL:
            return None, answer.status is Status.INFEASIBLE and self._cut_off(z)
        values, learnt = answer.z[self.values], False
        cuts, x = self._cuts(answer, values, z), np.append(z[self.linking], 1.0)
        near = quantile(values, self.tail.probs, min(_NEAR * self.tail.budget, 1 - tolerances.MASS))
        for value, cut, known in zip(values, cuts, self.cuts):
            if not known or (value <= near and value < (np.array(known) @ x).min() - tolerances.SEPARATION):
                learnt |= not known or value < z[self.tail.level] - tolerances.SEPARATION
                known.append(cut)
        return np.where(self.second, answer.z[: len(z)], z), learnt

    def descend(self, z: Array, integers: bool = False) -> Iterator[Array]:
        """Polish on the master, and cut, until the two agree. Yields the completed points.

        The first stage moves in a box, as the first cuts promise gains without end.
        """
        for done in range(_ROUNDS):
            point, learnt = self.complete(z)
            if point is not None:
                yield point
            if done and not learnt:
                return
            master = self.master(z, integers).elastic(PENALTY)
            solution = Polisher(master, self.context, z).polish(z, 1 if integers else 3)
            if solution is None or not solution.found:
                return
            z = solution.z[: self.core.size]

    def _cuts(self, answer: Answer, values: Array, z: Array) -> Array:
        """For each scenario, the tangent of a value that the LP maximised."""
        duals = sp.csr_array((answer.row_duals, (self.owners, np.arange(len(self.owners)))))
        slopes = (duals @ self.links).toarray()
        return np.column_stack([slopes, values - slopes @ z[self.linking]])

    def _cut_off(self, z: Array) -> bool:
        """Where a second stage has no point, the least amount by which its rows are missed must fall to 0."""
        whole, rows = self.whole, self.whole.rows
        under, over = whole.size + np.arange(2 * rows.size).reshape(2, -1)
        core = replace(whole.with_cost(np.zeros(whole.size)), rows=rows.plus(under, 1.0).plus(over, -1.0))
        core = core.with_columns(2 * rows.size, 0.0, cost=1.0).with_bounds(self.linking, *[z[self.linking]] * 2)
        if (answer := Highs(core, self.context).solve()).status is not Status.OPTIMAL:
            return False
        misses = np.bincount(self.owners, answer.z[under] + answer.z[over])
        cuts = self._cuts(answer, -misses, z)[misses > tolerances.SEPARATION]
        self.core = self.core.with_rows(Rows.of(self.linking, cuts[:, :-1], -cuts[:, -1]))
        return bool(len(cuts))
