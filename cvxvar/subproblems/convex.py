"""Solves a convex Model at any number of scenarios: first roughly, to learn which scenarios matter."""

from dataclasses import replace

import numpy as np

from ..model.model import Model, Term
from ..model.outcomes import Affine
from ..model.terms import Hinge
from ..numerics.arrays import Array
from . import dual_band, newton
from .backend import Answer, Context, Interrupted, OutOfTime, Status
from .cold import with_integers_at
from .separators import band_size
from .subproblem import Solution, Subproblem, padded

_RESERVE = 0.05  # of the time that is left, to complete the point of a MILP that runs out of it
_SHRINK = 4  # a subsample's share of the scenarios is 1 over this


def solve_convex(model: Model, context: Context, near: Array | None = None) -> Solution:
    """Solve the core with the model's convex terms, and with all scenarios of its tail terms enforced."""
    if model.core.integer.any() and model.terms:
        return _solve_mixed(model, context, near)
    large = any(map(_is_large, model.terms))
    if near is None and large and newton.applies(model):
        near = newton.newton_point(model, context)
    if near is None and large:
        coarse = replace(model.but(model.core.relaxed()), terms=tuple(_subsampled(term) for term in model.terms))
        guess = solve_convex(coarse, context)
        near = guess.z if guess.found else None
    near = None if near is None else padded(near, model.core.size)
    if model.terms and dual_band.applies(model, context) and (near is not None or not large):
        answer = dual_band.solve_dual(model, context, near)
        if answer is not None:
            return Solution(answer.status, answer.z, answer.value, answer.bound, [], answer)
    return Subproblem(model, context, near).solve(near=near)


def _solve_mixed(model: Model, context: Context, near: Array | None) -> Solution:
    """Each round's MILP lacks rows, so its point is completed with its integers fixed, in case it is the last."""
    core, relaxed = model.core, model.but(model.core.relaxed())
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
            fixed = solve_convex(model.but(with_integers_at(core, z[core.integer])), context, z)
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


def _is_large(term: Term) -> bool:
    return isinstance(term, Hinge) and isinstance(term.outcomes, Affine) and term.outcomes.count > 4 * band_size(term)


def _subsampled(term: Term) -> Term:
    if not (isinstance(term, Hinge) and _is_large(term)):
        return term
    count = term.outcomes.count
    likely = np.flatnonzero(term.weights)
    return term.sampled(np.sort(np.random.default_rng(0).permutation(likely)[: count // _SHRINK]))
