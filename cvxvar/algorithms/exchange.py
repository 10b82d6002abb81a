"""The exchange method of Pflug and Wozabal, from chapter 4 of Wozabal's thesis."""

import numpy as np

from ..ambiguity.adversary import Distribution
from ..convex.subproblem import Subproblem
from ..errors import ModelError
from ..heuristics.starts import begin
from ..model.answer import Status
from ..model.core import Rows
from ..model.model import Model
from ..model.outcomes import Affine
from ..numerics import tolerances
from ..numerics.arrays import Array, padded
from ..numerics.distribution import budget_below, quantile
from ..runtime.options import require_count
from ..runtime.run import Run
from ..terms.expected_shortfall import ExpectedShortfall
from ..terms.worst_convex import WorstConvex

_BOX = 1e4  # scaled; keeps the outer problem bounded while it knows too few distributions


def exchange(model: Model, run: Run, *, max_iterations: int = 2000) -> None:
    """Solve against the distributions found so far, add the worst ones at that solution, and repeat."""
    require_count("max_iterations", max_iterations)
    terms = model.of(WorstConvex)
    if not model.derived(without=terms).convex:
        raise ModelError('algorithm="exchange" takes convex problems with any worst case but ball.var. Use "auto".')
    if not terms:
        begin(model, run)
    outer = Subproblem(model, run.context)
    for term in terms:
        _add(outer, term, Distribution(term.formula.support.scenarios, term.formula.probs), None)
    for _ in range(max_iterations):
        solution = outer.solve()
        run.prove(solution.bound)
        if solution.status is Status.UNBOUNDED:
            columns, core = np.arange(model.core.size), model.core
            outer.set_bounds(columns, np.maximum(core.lower, -_BOX), np.minimum(core.upper, _BOX))
            solution = outer.solve()
            outer.set_bounds(columns, core.lower, core.upper)
        if not solution.found:
            return
        z = solution.z
        run.offer(z)
        run.context.remaining()
        violated = [term for term in terms if z[term.level] > term.reached(z) + tolerances.FEASIBLE / 2]
        if not violated or run.value - run.bound <= 0.01 * (run.value - run.target) < np.inf:
            return
        for term in violated:
            _add(outer, term, term.formula.distribution(*term.operands(z)), z)
    run.note(f"The exchange stopped at max_iterations={max_iterations} with a distribution still violated.")


def _add(outer: Subproblem, term: WorstConvex, distribution: Distribution, z: Array | None) -> None:
    """Require the level under one more distribution."""
    sample, formula = term.outcomes, term.formula
    if formula.kind == "mean":
        slopes = np.append(distribution.probs @ distribution.atoms * sample.gain, -1.0)
        outer.add_rows(Rows.of(np.append(sample.columns, term.level), slopes, 0.0))
        return
    outcomes = Affine(distribution.atoms, sample.columns, sample.gain, np.zeros(len(distribution.probs)))
    if formula.utility is not None:
        _add_utility(outer, term, outcomes, distribution.probs, z)
        return
    threshold, total = map(int, outer.pool.add_columns(2, -np.inf))
    near = None if z is None else padded(z, outer.pool.width)
    if formula.kind == "shortfall":
        threshold = term.target
        outer.add_rows(Rows.of([total, term.level], np.array([-1.0, -1.0]), 0.0))
    else:
        outer.add_rows(Rows.of([threshold, total, term.level], np.array([1.0, -1.0, -1.0]), 0.0))
        if near is not None:
            near[threshold] = quantile(outcomes.values(near), distribution.probs, budget_below(formula.alpha))
    outer.add_term(ExpectedShortfall(outcomes, distribution.probs / formula.alpha, threshold, total), near)


def _add_utility(outer: Subproblem, term: WorstConvex, outcomes: Affine, probs: Array, z: Array | None) -> None:
    """A line less a shortfall at each kink. The target column carries the utility's units."""
    assert term.formula.utility is not None
    (slopes, intercepts), kinks = term.formula.utility, term.formula.utility.kinks
    thresholds, totals = outer.pool.add_columns(2 * len(kinks), -np.inf).reshape(2, -1)
    line = np.concatenate(
        [slopes[-1] * (probs @ outcomes.matrix) * outcomes.gain, [intercepts[-1], -1], np.diff(slopes)]
    )
    outer.add_rows(Rows.of([*outcomes.columns, term.target, term.level, *totals], line, 0.0))
    for kink, threshold, total in zip(kinks, thresholds.tolist(), totals.tolist()):
        outer.add_rows(Rows.of([threshold, term.target], np.array([1.0, -kink]), 0.0, 0.0))
        near = None if z is None else padded(z, outer.pool.width).copy()
        if near is not None:
            near[threshold] = kink * near[term.target]
        outer.add_term(ExpectedShortfall(outcomes, probs, threshold, total), near)
