"""Branching on conflicts in compiled code and on threads. Its rare leaves go to exact subproblems."""

import numpy as np

from ..heuristics.dense.engine import await_kernels
from ..kernels.tables import DROPPED, KEPT, OPEN, Conflicts
from ..model.answer import Status
from ..model.model import Model
from ..numerics.arrays import Array
from ..runtime.cores import thread_count
from ..runtime.pipeline import Threads
from ..runtime.run import Run
from .bound import Bound, Decide, Verdict, conflict_leaves
from .conflicts import ConflictTree
from .milp import is_named, only_mixing
from .narrowing import narrowed
from .vertex_table import Table, fits_table, tabulated

TINY = 100  # leaves up to which the compiled tree is not worth setting up
_UNIT = 6e5  # vectors of a tableau that count as one unit of work, which is about a millisecond
_WIDE = 60  # vertices from which the root alone can take more than the work that is allowed
_ROOT = 5e3  # entries of a wide table times its vertices, for each unit of work at the root, which cannot be stopped
_SLICE = 3.0, 40.0  # units in the first call and in later ones: longer ones stop later, and share the tree less evenly
_WINDOW = 8  # calls at once: more use more cores, and hold more open nodes
_SEEDS = 24  # first cuts for what is not linear, at most: more make conflicts smaller, and cost two solves each
_CUT_ROUNDS = 300  # leaves that may add rows to the table: more leave less to the slow tree, and make each pivot dearer


def _applies(model: Model, run: Run) -> bool:
    if not fits_table(model) or is_named(model, run) or only_mixing(model):
        return False
    return conflict_leaves(model, run.near_in(model)) > TINY and sum(tail.most_dropped for tail in model.tails) < 3000


def _decide(model: Model, run: Run, target: float, decide: Decide) -> Verdict | None:
    """None where there is no table, or where only the integers keep a point from beating the target."""
    relaxed, near = model.derived(model.core.relaxed()), run.near_in(model)
    if (core := narrowed(relaxed, run.context, target)) is None:
        return Verdict(bound=target)
    if (table := tabulated(relaxed, core, run.context, near)) is None:
        return None
    if len(table.vertices) >= _WIDE and run.context.work.left < table.rows.size * len(table.vertices) / _ROOT:
        return Verdict()
    await_kernels(run, "conflicts")
    tree = _Tree(table, ConflictTree(relaxed, run.context, target, near), run)
    threads = Threads(min(thread_count(run.options.threads), _WINDOW))
    try:
        verdict = tree.decide(threads)
    finally:
        threads.close()
    return None if (verdict.z is not None or verdict.unbounded) and model.core.integer.any() else verdict


class _Tree:
    """Calls end in the order in which they began, so the verdict does not depend on the threads."""

    def __init__(self, table: Table, exact: ConflictTree, run: Run) -> None:
        self.table, self.exact, self.run, self.cut_rounds = table, exact, run, 0
        rng = np.random.default_rng(0)
        seeds = 0 if table.complete else int(np.clip(_SEEDS * 300 / (len(table.core.cone_offset) + 1), 2, _SEEDS))
        for seed in range(seeds):  # from subproblems that keep a random few hard scenarios
            kept = rng.random(len(table.order)) < 0.03 + 0.5 * (seed + 1) / seeds
            kept[(len(kept) + 2) // 3 :] = False
            self._learn(~table.mask(kept) & self._droppable())
        self.problem = table.problem()

    def decide(self, threads: Threads) -> Verdict:
        nodes, calls = [np.full(len(self.table.order), OPEN, dtype=np.int16)], 0
        nodes[0][self.table.doomed] = DROPPED
        while nodes or len(threads):
            self.run.context.remaining()
            while nodes and len(threads) < _WINDOW:
                count = min(-(-len(nodes) // (_WINDOW - len(threads))), 64)
                effort, calls = (
                    _UNIT * min(_SLICE[0] + calls, _SLICE[1], max(self.run.context.work.left / _WINDOW, 1)),
                    calls + 1,
                )
                threads.put(_branch, self.problem, (np.array(nodes[-count:]), effort, calls))
                del nodes[-count:]
            left, at_leaf, done, problem = threads.get()
            nodes += list(left)
            self.run.context.work.done += done / _UNIT
            if at_leaf and problem is self.problem and (verdict := self._leaf(nodes)) is not None:
                return verdict
        return Verdict(bound=self.exact.target)

    def _leaf(self, nodes: list[Array]) -> Verdict | None:
        """The table has no conflict for the last node. Either it learns one, or the node is searched exactly."""
        dropped, kept = (self.table.mask(nodes[-1] == label) for label in (DROPPED, KEPT))
        if self.cut_rounds < _CUT_ROUNDS and self._learn(dropped, only_conflicts=True):
            self.problem = self.table.problem()
            return None
        self.exact.restart(dropped, kept)
        verdict = self.exact.answer()
        if verdict.bound < self.exact.target:
            return verdict
        nodes.pop()
        return None

    def _droppable(self) -> Array:
        return np.concatenate([np.full(len(tail.probs), not tail.convex) for tail in self.exact.tails])

    def _learn(self, dropped: Array, only_conflicts: bool = False) -> bool:
        exact = self.exact
        solution, self.cut_rounds = exact.subproblem.solve(exact.split(dropped)), self.cut_rounds + 1
        if (
            solution.status is not Status.OPTIMAL
            or solution.rows is None
            or (only_conflicts and solution.value < exact.cutoff)
        ):
            return False
        owners, scenarios, prices = solution.rows
        by_tail = [
            np.bincount(scenarios[owners == index], np.maximum(prices[owners == index], 0), len(tail.probs))
            for index, tail in enumerate(exact.tails)
            if not tail.convex
        ]
        return self.table.learn(solution.z, by_tail, exact.target, self.run.context)


def _branch(problem: Conflicts, task: tuple[Array, float, int]) -> tuple[Array, bool, float, Conflicts]:
    from ..kernels.conflicts import Packing, branch_on_conflicts  # late, as it loads Numba

    nodes, effort, seed = task
    work, stack = (
        Packing.blank(problem, seed),
        np.empty((len(nodes) + 2 * len(problem.table) + 500, nodes.shape[1]), np.int16),
    )
    stack[: len(nodes)] = nodes
    count, at_leaf = branch_on_conflicts(problem, work, stack, len(nodes), effort)
    return stack[:count].copy(), at_leaf, float(work.cover.work[0]), problem


COMPILED_CONFLICTS = Bound("compiled conflicts", _applies, _decide)
