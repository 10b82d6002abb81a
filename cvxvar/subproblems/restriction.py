"""The CVaR restriction: the convex model in which each VaR is replaced by the CVaR of the same tail."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..model.core import Core, Rows
from ..model.model import Model, Term
from ..model.outcomes import Affine, Transported
from ..model.robust import AtomsTail, RobustVar
from ..model.terms import Hinge, Tail
from ..numerics import tolerances
from ..numerics.arrays import Array
from ..numerics.distribution import quantile, tail_mass
from .backend import Context
from .convex import solve_convex
from .subproblem import Solution, Subproblem, padded

PENALTY = 1e3  # per scaled unit of a missed level: far above any multiplier of a sensible model, yet well conditioned


def restricted(model: Model, discarded: Sequence[Array | None] | None = None) -> Model:
    """With one mask per tail, the CVaR is that of the other scenarios, over what is left of the budget."""
    core, terms = model.core, list[Term]()
    masks = iter(discarded or [])
    for term in model.terms:
        gone = next(masks, None) if isinstance(term, Tail) else None
        if isinstance(term, RobustVar):
            core, term = term.restriction(core, None)
        elif isinstance(term, AtomsTail):
            core, term = _worst_cvar(core, term)
        elif isinstance(term, Tail) and not term.convex:
            kept = term.probs if gone is None else term.probs * ~gone
            room = term.budget if gone is None else max(term.budget - term.probs @ gone, term.probs.min() / 2)
            core, threshold, total = _under_cvar(core, term.level)
            term = Hinge(term.outcomes, kept / room, threshold, total)
        terms.append(term)
    return replace(model, core=core, terms=tuple(terms))


def solve_restriction(
    model: Model, context: Context, discarded: Sequence[Array | None] | None = None, near: Array | None = None
) -> Solution:
    """The solution is a point of `model`: each level is the CVaR."""
    convex = restricted(model, discarded)
    if near is not None:
        near = padded(near, convex.core.size).copy()
        for before, after in zip(model.terms, convex.terms):
            if isinstance(before, Tail) and isinstance(after, Hinge):
                near[after.threshold] = before.reached(near)
    solution = solve_convex(convex, context, near)
    if not solution.found:
        return solution
    z = solution.z.copy()
    for hinge in convex.of(Hinge):
        if hinge.threshold < model.core.size <= hinge.total:
            z[hinge.threshold] -= z[hinge.total]
    return solution._replace(z=z[: model.core.size])


def tight_at(model: Model, z: Array) -> tuple[Model, Array]:
    """Each worst VaR as the convex term that implies it and is tight at the point, and the point in that model."""
    core, terms, z = model.core, list[Term](), padded(z, model.core.size).copy()
    for term in model.of(RobustVar):
        z[term.level] = term.reached(z)
        z[term.price] = term.box.dual_norm(term.weights(z)) / term.outcomes.gain[-1]
        core, convex = term.restriction(core, z)
        z = padded(z, core.size)
        if isinstance(convex, Hinge):
            z[convex.threshold] = quantile(convex.outcomes.values(z), convex.weights, 1 - tolerances.MASS)
        terms.append(convex)
    return model.but(core, without=(RobustVar,), adding=tuple(terms)), z


def may_beat(model: Model, context: Context, z: Array, value: float) -> bool:
    """Whether the restriction may have a point under this value. One cut for each CVaR, taken at `z`, often says no."""
    convex = restricted(model.elastic(PENALTY))
    near, cuts = padded(z[: model.core.size], convex.core.size).copy(), []
    for before, after in zip(model.terms, convex.terms):
        if isinstance(before, Tail) and isinstance(after, Hinge):
            masses = tail_mass(after.outcomes.values(near), after.weights, 1.0)
            cuts.append(after.cut(near, masses / np.maximum(after.weights, 1e-300)))
    kept = tuple(after for before, after in zip(model.terms, convex.terms) if before is after)
    outer = Model(convex.core.with_rows(*cuts), kept, model.decisions)
    return Subproblem(outer, context, near).solve(cutoff=value).bound < value


def _under_cvar(core: Core, level: int) -> tuple[Core, int, int]:
    """Columns for a threshold and a total, with the level at most their difference."""
    size = core.size
    if core.isolated[level] and core.cost[level] < 0 and np.isinf([core.lower[level], core.upper[level]]).all():
        return core.with_columns(1, cost=-core.cost[level]), level, size  # keeps the form that the dual LP takes
    return (
        core.with_columns(2).with_rows(Rows.of([size, size + 1, level], np.array([1.0, -1.0, -1.0]), 0.0)),
        size,
        size + 1,
    )


def _worst_cvar(core: Core, tail: AtomsTail) -> tuple[Core, Hinge]:
    threshold, total, price = range(core.size, core.size + 3)
    sample = tail.outcomes
    assert isinstance(sample, Affine)
    gain = np.append(sample.gain, np.abs(sample.gain).max())
    moved = Transported(tail.adversary.support, np.append(sample.columns, price), gain, np.ones(sample.count))
    slopes = np.array([1.0, -1.0, -tail.adversary.radius * gain[-1] / tail.alpha, -1.0])
    core = core.with_columns(3, lower=[-np.inf, -np.inf, 0.0]).with_rows(
        Rows.of([threshold, total, price, tail.level], slopes, 0.0)
    )
    return core, Hinge(moved, tail.probs / tail.alpha, threshold, total)
