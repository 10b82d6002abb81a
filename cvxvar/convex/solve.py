"""Solves a convex Model at any number of scenarios: first roughly, to learn which scenarios matter."""

import numpy as np

from ..model.answer import Answer, Status
from ..model.model import Model
from ..model.outcomes import Affine
from ..model.term import Term
from ..numerics.arrays import Array
from ..runtime.context import Context, OutOfTime
from ..terms.expected_shortfall import ExpectedShortfall
from . import rounding
from .backend import Interrupted
from .cold_start import with_integers_at
from .subproblem import Solution, Subproblem

_RESERVE = 0.05  # of the time that is left, to complete the point of a MILP that runs out of it
_SHRINK = 4  # a subsample's share of the scenarios is 1 over this


def solve_convex(model: Model, context: Context, near: Array | None = None) -> Solution:
    """Solve the core with the model's convex terms, and with all scenarios of its tail terms enforced."""
    if model.core.integer.any() and model.terms:
        return _solve_mixed(model, context, near)
    large = [term for term in model.of(ExpectedShortfall) if _is_large(term)]
    if near is None and large and rounding.applies(model):
        near = rounding.newton_point(model, context)
    if near is None and large:
        coarse = model.derived(model.core.relaxed(), large, list(map(_subsampled, large)))
        guess = solve_convex(coarse, context)
        near = guess.z if guess.found else None
    return Subproblem(model, context, near).solve(near=near)


def _solve_mixed(model: Model, context: Context, near: Array | None) -> Solution:
    """Each round's MILP lacks rows, so its point is completed with its integers fixed, in case it is the last."""
    core, relaxed = model.core, model.derived(model.core.relaxed())
    if near is None and (guess := solve_convex(relaxed, context)).found:
        near = guess.z
    best, bound = Solution(Status.STOPPED, np.zeros(0), np.inf, -np.inf, [], Answer(Status.STOPPED)), -np.inf
    subproblem = Subproblem(model, context.within(1 - _RESERVE), near)

    def complete(answer: Answer) -> None:
        nonlocal best, bound
        if answer.found or answer.status is Status.STOPPED:
            bound = max(bound, answer.bound)
        if answer.found:
            z = core.rounded(answer.z[: core.size])
            fixed = solve_convex(model.derived(with_integers_at(core, z[core.integer])), context, z)
            best = fixed if fixed.found and fixed.value < best.value else best

    if context.deadline < np.inf:
        subproblem.report = complete
    try:
        solution = subproblem.solve(near=near)
        if solution.status is not Status.STOPPED:
            return (
                solution if not solution.found or solution.value <= best.value else best._replace(bound=solution.bound)
            )
    except OutOfTime:
        pass
    except Interrupted as stop:
        complete(stop.answer)
        raise Interrupted(Answer(best.status, best.z, best.value, bound)) from None
    return best._replace(status=Status.FEASIBLE if best.found else Status.STOPPED, bound=bound)


def _is_large(term: ExpectedShortfall) -> bool:
    return isinstance(term.outcomes, Affine) and term.outcomes.count > 4 * term.band_size


def _subsampled(term: ExpectedShortfall) -> Term:
    likely = np.flatnonzero(term.weights)
    return term.sampled(np.sort(np.random.default_rng(0).permutation(likely)[: term.outcomes.count // _SHRINK]))
