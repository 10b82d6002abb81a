"""What each worst case over a ball becomes."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from ..ambiguity.adversary import Adversary
from ..ambiguity.distance import dual_of
from ..ambiguity.events import BallProbability
from ..ambiguity.expressions import WorstCase
from ..ambiguity.supports import Atoms, Box
from ..atoms.tail_means import repeated
from ..atoms.text import describe
from ..errors import InputError, ModelError
from ..model.outcomes import Transported
from ..model.term import Term
from ..numerics.arrays import Array
from ..numerics.distribution import budget_below
from ..terms.worst_convex import WorstConvex
from ..terms.worst_probability import WorstMargin, WorstProbability
from ..terms.worst_var import WorstVar
from ..terms.worst_var_on_atoms import WorstVarOnAtoms
from .draft import Draft, Layout, Reading
from .readers import reader
from .scenarios import parts_of
from .terms import lowered_cvar, lowered_shortfall


def lower_worst_case(draft: Draft, atom: WorstCase, up: bool) -> cp.Expression:
    formula, radius, target = atom.formula, atom.args[-2], atom.args[-1]
    if up == (formula.kind == "shortfall"):
        way = "minimised or bounded above" if up else "maximised or bounded below"
        raise ModelError(
            f"{describe(atom)} is a worst case, so it can only be {way}. For losses, negate the scenarios."
        )
    if formula.kind == "var":
        return _worst_var(draft, atom)
    if formula.slopes is not None:  # with decisions in the intercepts, only the dual form serves
        return atom.args[1]
    if draft.audience.balls:
        w, level, goal = draft.tie(atom.args[0], True), draft.fresh(), draft.equal_to(target)

        def build(layout: Layout) -> list[Term]:
            sample = _transported(atom, layout.columns(w, goal)).nominal()
            size = formula.adversary(radius.value).radius
            return [WorstConvex(formula, size, sample, layout.column(goal), layout.column(level))]

        draft.recipes.append(build)
        return level if up else -level
    if isinstance(formula.support, Box):
        return atom.args[1]
    w = draft.tie(atom.args[0], True)
    (price,) = (
        draft.probe(v) for v in atom.args[1].variables() if v.is_nonneg() and not _within(v, atom.args[0], target)
    )

    def read(layout: Layout) -> Transported:
        return _transported(atom, layout.columns(w, price))

    if formula.kind == "shortfall":
        return lowered_shortfall(draft, read, formula.probs, draft.equal_to(target)) + radius * price
    return lowered_cvar(draft, read, formula.probs, formula.alpha) + formula.penalty(radius * price)


def _worst_var(draft: Draft, atom: WorstCase) -> cp.Expression:
    formula, radius = atom.formula, atom.args[-2]
    w, price, level, soft = draft.tie(atom.args[0], True), draft.fresh(), draft.fresh(), draft.soft
    draft.tails.append(Reading(atom, True, level))
    if isinstance(formula.support, Box):
        draft.require(cp.norm(w, dual_of(formula.support.norm)) <= price)

    def build(layout: Layout) -> list[Term]:
        outcomes, adversary = _transported(atom, layout.columns(w, price)), formula.adversary(radius.value)
        term = WorstVar(outcomes, adversary, layout.column(level), formula.alpha, soft)
        if adversary.radius == 0:
            return [term.nominal()]
        if isinstance(formula.support, Atoms):
            budget = budget_below(formula.alpha)
            return [
                WorstVarOnAtoms(outcomes.nominal(), formula.probs, term.level, budget, soft, adversary, formula.alpha)
            ]
        return [term]

    draft.recipes.append(build)
    return level


def lower_ball_prob(draft: Draft, atom: BallProbability, up: bool) -> cp.Expression:
    (margin, rows, floors, radius), support, probs = atom.args, atom.support, atom.probs
    if not up:
        raise ModelError(f"{describe(atom)} is a worst case, so it can only be maximised or bounded below.")
    if not isinstance(support, Box) or (rows.ndim == 2 and not support.free):
        raise ModelError(
            f"{describe(atom)} can be optimised with support=None, or if it has one row, in a box. Use support=None, "
            "which is on the safe side, or for one row bound ball.var(w, alpha) by the floor."
        )
    level, soft = draft.fresh(), draft.soft
    worst: Callable[[Layout, Adversary], WorstVar]
    if rows.ndim == 1:
        w, price, threshold = draft.tie(rows, True), draft.fresh(), draft.equal_to(cp.sum(floors))
        draft.require(cp.norm(w, dual_of(support.norm)) <= price)

        def worst(layout: Layout, adversary: Adversary) -> WorstVar:
            columns = layout.columns(w, price)
            outcomes = Transported(support, columns, np.ones(len(columns)), np.ones(len(probs)))
            return WorstVar(outcomes, adversary, layout.column(threshold), 0.5, soft)
    else:
        threshold, unit = draft.equal_to(0), draft.equal_to(1)
        lengths = cp.norm(rows, dual_of(support.norm), axis=1)
        read = reader(draft, parts_of(margin / repeated(lengths, len(probs)).T), np.ones(len(probs)), floors.size)

        def worst(layout: Layout, adversary: Adversary) -> WorstVar:
            if not lengths.value.all():
                raise InputError(f"A row of {describe(atom)} is 0. Write it as an ordinary constraint on the floor.")
            return WorstMargin(read(layout), adversary, layout.column(threshold), 0.5, soft, layout.column(unit))

    def build(layout: Layout) -> list[Term]:
        var: Any = worst(layout, atom.adversary(radius.value))
        term = WorstProbability(var.outcomes, probs[probs > 0], layout.column(level), var.level, soft, var)
        return [term if var.adversary.radius else term.nominal()]

    draft.tails.append(Reading(atom, True, threshold))
    draft.require(level <= 1)
    draft.recipes.append(build)
    return level


def _transported(atom: WorstCase, columns: Array) -> Transported:
    return Transported(
        atom.formula.support, columns, np.ones(len(columns)), np.ones(len(atom.formula.probs)), atom.formula.utility
    )


def _within(variable: cp.Variable, *expressions: cp.Expression) -> bool:
    return any(variable.id == other.id for expr in expressions for other in expr.variables())
