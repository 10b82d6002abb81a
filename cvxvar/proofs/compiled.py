"""Branching on conflicts in compiled code and on threads. Its rare leaves go to exact subproblems."""

import numpy as np

from ..kernels.tables import DROPPED, KEPT, OPEN, Conflicts
from ..model.model import Model
from ..numerics.arrays import Array
from ..parallel.cores import thread_count
from ..parallel.pipeline import Threads
from ..search.engine import await_kernels
from ..steps.run import Run
from ..subproblems.backend import Status
from .conflicts import ConflictTree
from .disjunction import Disjunction
from .narrowing import narrowed
from .table import Table, tabulated
from .verdict import Verdict

_UNIT = 6e5  # vectors of a tableau that count as one unit of work, which is about a millisecond
_SLICE = 3.0, 40.0  # units in the first call and in later ones: longer ones stop later, and share the tree less evenly
_WINDOW = 8  # calls at once: more use more cores, and hold more open nodes
_SEEDS = 24  # first cuts for what is not linear, at most: more make conflicts smaller, and cost two solves each
_LESSONS = 300  # leaves that may add rows to the table: more leave less to the slow tree, and make each pivot dearer
_WIDE = 60  # vertices from which envelopes are tried first: with fewer, conflicts are small and say more
_LARGEST = 3e7  # entries of all scenarios at all vertices


def suits(model: Model) -> bool:
    tails = [tail for tail in model.tails if not tail.convex]
    entries = sum(len(tail.probs) * getattr(tail.outcomes, "width", 1) * len(tail.outcomes.columns) for tail in tails)
    return 0 < entries <= _LARGEST and not model.of(Disjunction) and sum(tail.most_dropped for tail in tails) < 3000


def decide_compiled(model: Model, run: Run, target: float, near: Array | None, work: float) -> Verdict | None:
    """None where there is no table, or where only the integers keep a point from beating the target."""
    relaxed = model.but(model.core.relaxed())
    if (core := narrowed(relaxed, run.context, target)) is None:
        return Verdict(bound=target)
    if (table := tabulated(relaxed, core, run.context, near)) is None:
        return None
    if len(table.vertices) >= _WIDE and table.is_empty_by_envelopes():
        return Verdict(bound=target)
    await_kernels(run, "conflicts")
    tree = _Tree(table, ConflictTree(relaxed, run.context, target, near), run)
    threads = Threads(min(thread_count(run.options.threads), _WINDOW))
    try:
        verdict = tree.decide(threads, work)
    finally:
        threads.close()
    return None if (verdict.z is not None or verdict.unbounded) and model.core.integer.any() else verdict


class _Tree:
    """Calls end in the order in which they began, so the verdict does not depend on the threads."""

    def __init__(self, table: Table, exact: ConflictTree, run: Run) -> None:
        self.table, self.exact, self.run, self.lessons, self.compiled = table, exact, run, 0, 0.0
        rng = np.random.default_rng(0)
        seeds = 0 if table.complete else int(np.clip(_SEEDS * 300 / (len(table.core.cone_offset) + 1), 2, _SEEDS))
        for seed in range(seeds):  # from subproblems that keep a random few hard scenarios
            kept = rng.random(len(table.order)) < 0.03 + 0.5 * (seed + 1) / seeds
            kept[(len(kept) + 2) // 3 :] = False
            self._learn(~table.mask(kept) & self._droppable())
        self.problem = table.problem()

    @property
    def work(self) -> int:
        return int(self.compiled + self.exact.subproblem.solves + 2 * self.lessons)

    def decide(self, threads: Threads, allowed: float) -> Verdict:
        nodes, calls = [np.full(len(self.table.order), OPEN, dtype=np.int16)], 0
        nodes[0][self.table.doomed] = DROPPED
        while (nodes or len(threads)) and self.work < allowed:
            self.run.context.remaining()
            while nodes and len(threads) < _WINDOW:
                count = min(-(-len(nodes) // (_WINDOW - len(threads))), 64)
                effort, calls = _UNIT * min(_SLICE[0] + calls, _SLICE[1]), calls + 1
                threads.put(_branch, self.problem, (np.array(nodes[-count:]), effort, calls))
                del nodes[-count:]
            left, at_leaf, done, problem = threads.get()
            nodes += list(left)
            self.compiled += done / _UNIT
            if at_leaf and problem is self.problem and (verdict := self._leaf(nodes, allowed)) is not None:
                return verdict._replace(work=self.work)
        return Verdict(bound=-np.inf if nodes or len(threads) else self.exact.target, work=self.work)

    def _leaf(self, nodes: list[Array], allowed: float) -> Verdict | None:
        """The table has no conflict for the last node. Either it learns one, or the node is searched exactly."""
        dropped, kept = (self.table.mask(nodes[-1] == label) for label in (DROPPED, KEPT))
        if self.lessons < _LESSONS and self._learn(dropped, only_conflicts=True):
            self.problem = self.table.problem()
            return None
        self.exact.restart(dropped, kept)
        verdict = self.exact.answer(self.exact.subproblem.solves + max(allowed - self.work, 1))
        if verdict.bound < self.exact.target:
            return verdict
        nodes.pop()
        return None

    def _droppable(self) -> Array:
        return np.concatenate([np.full(len(tail.probs), not tail.convex) for tail in self.exact.tails])

    def _learn(self, dropped: Array, only_conflicts: bool = False) -> bool:
        exact = self.exact
        solution, self.lessons = exact.subproblem.solve(exact.split(dropped)), self.lessons + 1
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
