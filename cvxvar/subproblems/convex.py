"""Solves a convex Model at any number of scenarios: first roughly, to learn which scenarios matter."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..model.model import Model, Term
from ..model.outcomes import Affine
from ..model.terms import Hinge
from . import dual_band, newton
from .backend import Context
from .separators import band_size
from .subproblem import Solution, Subproblem, padded

_SHRINK = 4  # a subsample's share of the scenarios is 1 over this


def solve_convex(model: Model, context: Context, near: Array | None = None) -> Solution:
    """Solve the core with the model's convex terms, and with all scenarios of its tail terms enforced."""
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


def _is_large(term: Term) -> bool:
    return isinstance(term, Hinge) and isinstance(term.outcomes, Affine) and term.outcomes.count > 4 * band_size(term)


def _subsampled(term: Term) -> Term:
    if not (isinstance(term, Hinge) and _is_large(term)):
        return term
    count = term.outcomes.count
    likely = np.flatnonzero(term.weights)
    return term.sampled(np.sort(np.random.default_rng(0).permutation(likely)[: count // _SHRINK]))
