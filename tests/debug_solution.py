"""The check that SCIP and HiGHS use on themselves: a known optimal point goes along with a solve.

Every bound, cut, big-M and conflict is checked against that point as it is made, so that a faulty step fails where it
happens, and not only when it changes an answer.
"""

import sys
from collections import Counter

import numpy as np

from cvxvar.bounds import compiled
from cvxvar.bounds.big_m import shortfalls
from cvxvar.bounds.conflicts import ConflictTree
from cvxvar.bounds.narrowing import narrowed
from cvxvar.bounds.table import decide
from cvxvar.bounds.vertex_table import Table
from cvxvar.convex.local import solve_around
from cvxvar.kernels.tables import DROPPED, KEPT
from cvxvar.lowering.lowered import lower
from cvxvar.model.model import Model
from cvxvar.runtime.context import Context
from cvxvar.runtime.run import Run
from cvxvar.terms.expected_shortfall import ExpectedShortfall
from cvxvar.terms.ordered_weights import OrderedWeights

SLACK = 1e-6  # scaled; the point is another solver's


class DebugSolution:
    """For the values that the problem's variables have now. `checked` counts the checks of each kind."""

    def __init__(self, problem, monkeypatch):
        self.monkeypatch, self.checked = monkeypatch, Counter()
        lowered = lower(problem)
        self.model = model = lowered.model
        z = lowered.current_point()
        near = model.core.with_bounds(model.decisions, z[model.decisions] - 1e-5, z[model.decisions] + 1e-5)
        near = near.with_bounds(
            slice(None), *(np.clip(x, model.core.lower, model.core.upper) for x in (near.lower, near.upper))
        )
        point = model.assess(solve_around(model.derived(near), Context(), z).z)
        assert point.feasible
        self.z, self.value, self.target, self.table = point.z, point.value, -np.inf, None
        self._watch(Model.capped, self._cap, Model)
        self._watch(narrowed, self._narrowing)
        self._watch(shortfalls, self._big_ms)
        self._watch(decide, self._verdict)
        self._watch(compiled._branch, self._nodes)
        self._watch(Table.problem, self._rows, Table)
        self._watch(ConflictTree._conflict, self._conflict, ConflictTree)
        self._watch(Run.prove, self._bound, Run)
        for kind in (ExpectedShortfall, OrderedWeights):
            self._watch(kind.cut, self._cut, kind)

    def _watch(self, function, check, owner=None):
        """Wherever the package holds the function, `check` now gets its result and its arguments."""

        def watched(*args, **keywords):
            result = function(*args, **keywords)
            self.checked[check.__name__.strip("_")] += bool(check(result, *args, **keywords))
            return result

        modules = [module for name, module in sys.modules.items() if name.startswith("cvxvar.")]
        for holder in [owner] if owner else modules:
            if vars(holder).get(function.__name__) is function:
                self.monkeypatch.setattr(holder, function.__name__, watched)

    def _within(self, core):
        """The point in a narrowed core, which may hold a level lower than the point could."""
        z, levels = self.z.copy(), [tail.level for tail in self.model.tails]
        z[levels] = np.minimum(z[levels], core.upper[levels])
        return z

    def _beats(self, target):
        return self.value < target - 10 * SLACK

    def _bound(self, _, run, bound):
        if run.parent is None and run.model.core.size == self.model.core.size:
            assert bound <= self.value + SLACK, "a bound cuts off the optimum"
            return True

    def _verdict(self, verdict, *args, **keywords):
        assert verdict.bound <= self.value + SLACK, "a target was ruled out that the optimum beats"
        return True

    def _cap(self, result, model):
        if (self.z <= model.core.upper[: len(self.z)] + SLACK).all():
            assert (self.z <= result.core.upper[: len(self.z)] + SLACK).all(), "a cap cuts off the optimum"
            return True

    def _narrowing(self, core, model, context, target, deciding=True):
        self.target = target
        if self._beats(target):
            assert core is not None and core.relaxed().violation(self._within(core)) <= SLACK, "a range is too narrow"
            return True

    def _big_ms(self, depths, tail, core, near):
        if self._beats(self.target):
            z = self._within(core)
            assert (z[tail.level] - tail.outcomes.entries(z) <= np.maximum(depths, 0) + SLACK).all(), (
                "an M is too small"
            )
            return True

    def _cut(self, row, term, *args):
        names = ("threshold", "total") if isinstance(term, ExpectedShortfall) else ("level",)
        columns = [[getattr(each, name) for name in names] for each in (term, *self.model.of(type(term)))]
        if columns[0] in columns[1:]:
            assert row.values @ self.z[row.columns] >= row.lower[0] - SLACK, "a cut cuts off the optimum"
            return True

    def _rows(self, problem, table):
        self.table = table
        if self._beats(self.target):
            corners = np.vstack([table.vertices[:, table.columns].T, np.ones(len(table.vertices))])
            point = np.append(self._within(table.core)[table.columns], 1)
            weights = np.linalg.lstsq(corners, point, rcond=None)[0]
            assert weights.min() >= -SLACK and np.allclose(corners @ weights, point), "the simplex lacks the optimum"
            assert (table.limits @ weights <= SLACK).all(), "a limit of the table cuts off the optimum"
            assert self._failing(table)[table.owners[table.rows @ weights > SLACK]].all(), "a row is not its scenario's"
            return True

    def _failing(self, table):
        z = self._within(table.core)
        return np.concatenate([t.outcomes.values(z) < z[t.level] - SLACK for t in table.tails])[table.order]

    def _nodes(self, result, problem, task):
        """If the optimum lies in a node that goes into the compiled tree, it lies in one that comes out."""
        if self._beats(self.target):
            failing = self._failing(self.table)

            def holds(nodes):
                return (~((nodes == KEPT) & failing | (nodes == DROPPED) & ~failing).any(axis=1)).any()

            if holds(task[0]):
                assert holds(result[0]), "the node of the optimum was pruned"
                return True

    def _conflict(self, conflict, tree, ignored, kept, exact):
        if conflict is not None and self._beats(tree.target):
            holding = np.concatenate([t.outcomes.values(self.z) >= self.z[t.level] - 1e-9 for t in self.model.tails])
            assert not (holding[conflict].all() and holding[kept].all()), "the optimum meets a whole conflict"
            return True
