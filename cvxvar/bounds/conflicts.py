"""Branching on conflicts: small sets of scenarios that cannot all hold at a point that beats the target.

It needs only convex subproblems, so it serves quadratic, conic and unbounded cores without a big-M.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..convex.routing import is_warm
from ..convex.subproblem import Solution, Subproblem
from ..model.answer import Status
from ..model.core import Rows
from ..model.model import Model
from ..numerics import tolerances
from ..numerics.arrays import Array
from ..numerics.tolerances import PENALTY
from ..runtime.context import Context, SolverFailure
from ..runtime.run import Run
from .bound import Bound, Decide, Verdict


class Node(NamedTuple):
    """Masks over the scenarios of all tails in a row, and disjoint conflicts known from the parent."""

    dropped: Array
    kept: Array
    conflicts: list[Array]


class _Found(Exception):
    def __init__(self, verdict: Verdict) -> None:
        self.verdict = verdict


class ConflictTree:
    """Depth first, so that its memory is that of one path."""

    def __init__(self, model: Model, context: Context, target: float, near: Array | None) -> None:
        self.target, self.cutoff, self.warm = target, target, is_warm(model.core, context)
        if target == np.inf:  # any feasible point will do, so minimise the violation
            model, self.cutoff = (
                model.derived(model.core.with_cost(np.zeros(model.core.size))),
                2 * PENALTY * tolerances.FEASIBLE,
            )
        # Slacks keep subproblems feasible, so that there are multipliers to read conflicts from.
        elastic = model.elastic(PENALTY)
        self.slacks = np.arange((model.core.size + elastic.core.size) // 2, elastic.core.size)
        self.subproblem, self.tails = Subproblem(elastic, context, near), elastic.tails
        self.starts = np.cumsum([0, *(len(tail.probs) for tail in self.tails)])
        self.probs = np.concatenate([np.zeros(0), *(tail.probs for tail in self.tails)])
        self.lightest = np.array([tail.probs[tail.probs > 0].min() for tail in self.tails])
        self.weights = self.probs / np.repeat(self.lightest, np.diff(self.starts))
        self.even = [tail.equally_likely for tail in self.tails]
        nothing = np.zeros(len(self.probs), dtype=bool)
        self.path: list[Iterator[Node]] = [iter([Node(nothing, nothing, [])])]

    def restart(self, dropped: Array, kept: Array) -> None:
        """From this node alone."""
        allowed = all(tail.allows(mask) for tail, mask in zip(self.tails, self.split(dropped)))
        self.path = [iter([Node(dropped, kept, [])] if allowed else [])]

    def answer(self) -> Verdict:
        try:
            while self.path:
                self.subproblem.context.remaining()
                if (node := next(self.path[-1], None)) is None:
                    self.path.pop()
                else:
                    self.path.append(self._children(node))
        except _Found as found:
            return found.verdict
        return Verdict(bound=self.target)

    def _children(self, node: Node) -> Iterator[Node]:
        """Pack disjoint conflicts, each costing a dropped scenario. Branch on the smallest if the budget lasts."""
        dropped, capacity, kept = node.dropped, 0.0, node.kept.copy()
        for tail, mask, fixed, lightest, even in zip(
            self.tails, self.split(dropped), self.split(kept), self.lightest, self.even
        ):
            room = tail.budget - tail.probs @ mask
            fixed |= (tail.probs > room) & ~mask
            capacity += np.floor(room / lightest) if even else room / lightest
        conflicts = [conflict[~kept[conflict]] for conflict in node.conflicts if not dropped[conflict].any()]
        if instead := [rows for tail, mask in zip(self.tails, self.split(dropped)) for rows in tail.instead(mask)]:
            self.subproblem.set_rows(Rows.stack(instead))
        ignored = dropped.copy()
        for conflict in conflicts:
            ignored[conflict] = True
            capacity -= self.weights[conflict].min(initial=np.inf)
        while capacity >= -tolerances.COUNT:
            found = self._conflict(ignored, kept, exact=not conflicts)
            if found is not None:
                conflicts.append(found)
                ignored[found] = True
                capacity -= self.weights[found].min(initial=np.inf)
                continue
            # What is outside the conflicts must be kept if dropping it too would break the budget.
            forced = ~ignored & ~kept & (self.weights > capacity + tolerances.COUNT)
            kept = kept | forced
            conflicts.sort(key=len)
            for scenario in conflicts[0]:
                child = dropped.copy()
                child[scenario] = True
                if all(tail.allows(mask) for tail, mask in zip(self.tails, self.split(child))):
                    yield Node(child, kept.copy(), conflicts[1:])
                kept[scenario] = True
            return

    def _conflict(self, ignored: Array, kept: Array, exact: bool) -> Array | None:
        """Scenarios, neither ignored nor kept, of which one must be dropped; None if the target is within reach.

        If only dropped scenarios are ignored, the subproblem is `exact` and reaching the target ends the search.
        """
        solution = self._solve(ignored)
        if solution.bound < self.cutoff:
            if exact:
                self.subproblem.set_bounds(self.slacks, 0.0, 0.0)
                ray = None if solution.ray is None else solution.ray()
                raise _Found(Verdict(solution.z, unbounded=solution.status is Status.UNBOUNDED, ray=ray))
            return None
        priced = solution.answer.row_duals.size > 0
        support = (
            [self.starts[tail] + scenario for tail, scenario in solution.binding(0.0 if self.warm else 1e-5)]
            if priced
            else []
        )
        conflict = [scenario for scenario in support if not kept[scenario] and not ignored[scenario]]
        if not (self.warm and priced):  # only simplex multipliers are exactly zero outside a conflict: test the guess
            conflict = self._completed(conflict, ignored, kept)
        if self.target == np.inf:
            self._certify(conflict, kept)
        return np.array(conflict, dtype=int)

    def _certify(self, conflict: list[int], kept: Array) -> None:
        """A claim of infeasibility rests on checked certificates alone, which only a solve without slacks has."""
        released = ~kept
        released[conflict] = False
        self.subproblem.set_bounds(self.slacks, 0.0, 0.0)
        status = self.subproblem.solve(self.split(released)).status
        self.subproblem.set_bounds(self.slacks, 0.0, np.inf)
        if status is not Status.INFEASIBLE:
            raise SolverFailure("a conflict of the proof of infeasibility could not be certified")

    def _completed(self, conflict: list[int], ignored: Array, kept: Array) -> list[int]:
        """Add the most violated scenarios until the target is out of reach."""
        while True:
            released = ~kept
            released[conflict] = False
            solution, candidates = self._solve(released), np.flatnonzero(released & ~ignored)
            if solution.bound >= self.cutoff or not candidates.size:
                return conflict
            if not solution.outcomes:
                return [*conflict, *candidates]
            margins = np.concatenate(
                [values - solution.z[tail.level] for tail, values in zip(self.tails, solution.outcomes)]
            )
            conflict.append(int(candidates[margins[candidates].argmin()]))

    def _solve(self, dropped: Array) -> Solution:
        """A solution with a bound at the cutoff, or one that beats it without any slack."""
        solution = self.subproblem.solve(self.split(dropped), cutoff=self.cutoff)
        slack = solution.z[self.slacks].max(initial=0.0) if solution.found else 0.0
        if self.slacks.size and (slack > tolerances.SEPARATION or solution.status in (Status.UNBOUNDED, Status.FAILED)):
            self.subproblem.set_bounds(self.slacks, 0.0, 0.0)
            solution = self.subproblem.solve(self.split(dropped), cutoff=self.cutoff)
            self.subproblem.set_bounds(self.slacks, 0.0, np.inf)
        if (
            solution.status in (Status.FAILED, Status.STOPPED)
            or solution.bound < self.cutoff < solution.value - tolerances.FEASIBLE
        ):
            self.subproblem.context.remaining()
            raise SolverFailure("a subproblem of the proof could not be solved")
        return solution._replace(bound=self.cutoff) if solution.value >= self.cutoff else solution

    def split(self, mask: Array) -> list[Array]:
        return [mask[start:end] for start, end in zip(self.starts, self.starts[1:])]


def _decide(model: Model, run: Run, target: float, decide: Decide) -> Verdict:
    return ConflictTree(model, run.context, target, run.near_in(model)).answer()


CONFLICTS = Bound("exact conflicts", lambda model, run: model.only_tails, _decide)
