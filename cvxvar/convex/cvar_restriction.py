"""The CVaR restriction: the convex model in which each VaR is replaced by the CVaR of the same tail."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..model.core import Core
from ..model.model import Model
from ..model.term import Replacement, Term
from ..numerics.arrays import Array, padded
from ..numerics.distribution import tail_mass
from ..numerics.tolerances import PENALTY
from ..runtime.context import Context
from ..terms.expected_shortfall import ExpectedShortfall
from ..terms.tail import Tail
from .solve import solve_convex
from .subproblem import Solution, Subproblem


def restricted(
    model: Model, discarded: Sequence[Array | None] | None = None
) -> tuple[Model, list[tuple[Tail, ExpectedShortfall]]]:
    """With one mask per tail of the scenarios that are given up. Also each tail with the term that stands for it."""
    masks, pairs = dict[Term, Array | None](zip(model.tails, discarded or [])), list[Any]()

    def rule(term: Term, core: Core) -> Replacement:
        core, terms = term.cvar_restriction(core, masks.get(term))
        pairs.extend((term, new) for new in terms if term.is_tail and new is not term)
        return core, terms

    return model.replaced(rule) or model, pairs


def solve_restriction(
    model: Model, context: Context, discarded: Sequence[Array | None] | None = None, near: Array | None = None
) -> Solution:
    """The solution is a point of `model`: each level is at most the CVaR."""
    convex, pairs = restricted(model, discarded)
    if near is not None:
        near = padded(near, convex.core.size).copy()
        for tail, shortfall in pairs:
            near[shortfall.threshold] = tail.reached(near)
    solution = solve_convex(convex, context, near)
    return solution._replace(z=solution.z[: model.core.size])


def may_beat(model: Model, context: Context, z: Array, value: float) -> bool:
    """Whether the restriction may have a point under this value. Its first cuts, taken at `z`, often say no."""
    convex, pairs = restricted(model.elastic(PENALTY))
    near, terms = padded(z[: model.core.size], convex.core.size).copy(), [shortfall for _, shortfall in pairs]
    masses = [tail_mass(term.outcomes.values(near), term.weights, 1.0) for term in terms]
    cuts = [term.cut(near, mass / np.maximum(term.weights, 1e-300)) for term, mass in zip(terms, masses)]
    rough = convex.derived(convex.core.with_rows(*cuts), terms)
    if Subproblem(rough, context, near).solve(cutoff=value).bound >= value:
        return False
    for tail, shortfall in pairs:
        near[shortfall.threshold] = tail.reached(near)
    return Subproblem(convex, context, near).solve(near=near, cutoff=value).bound < value
