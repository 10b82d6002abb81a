"""What each of cvxvar's atoms becomes: a few scalar variables, and a recipe for a term of the Model."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from ..ambiguity.distance import dual_of
from ..ambiguity.expressions import WorstCase
from ..ambiguity.supports import Atoms, Box
from ..atoms.base import Formula, Measure
from ..atoms.chance import Probability
from ..atoms.deviations import Deviation, Gini, Shortfall
from ..atoms.inputs import describe, is_shifted_affine, split_shift
from ..atoms.magnitude import Magnitude
from ..atoms.quantile import Quantile
from ..atoms.tail_means import Mean, TailGini, TailMeans, Worst
from ..errors import ModelError
from ..model.composite import Composite
from ..model.outcomes import Affine, Transported
from ..model.pieces import evening
from ..model.term import Term
from ..numerics.arrays import Array
from ..numerics.distribution import budget_below
from ..terms.expected_shortfall import ExpectedShortfall
from ..terms.mean import Average
from ..terms.ordered_weights import OrderedWeights
from ..terms.probability import EventProbability
from ..terms.tail import Tail
from ..terms.worst_convex import WorstConvex
from ..terms.worst_var import WorstVar
from ..terms.worst_var_on_atoms import WorstVarOnAtoms
from .draft import Draft, Layout, Reading
from .formulas import Tree, exponent, written_out
from .scenarios import Part, assemble, compact, interleaved, parts_of

Reader = Callable[[Layout], Any]  # gives the outcomes, once the columns are known


def lower_var(draft: Draft, atom: Measure, up: bool) -> cp.Expression:
    """Negation turns the loss side into the gain side."""
    formula, x = atom.formula, atom.args[0]
    assert isinstance(formula, Quantile)
    _require_curvature(atom, x, up, formula.smoothing)
    draft.tails.append(Reading(atom, up, level := draft.fresh(), formula.smoothing))
    budget = budget_below(formula.alpha) if up else 1 - budget_below(formula.alpha)
    value = _quantile(draft, x if up else -x, formula.probs, budget, level)
    return value if up else -value


def _quantile(draft: Draft, x: cp.Expression, probs: Array, budget: float, level: cp.Variable) -> cp.Expression:
    vector, shift = _without_shift(x)
    if type(vector).__name__ in ("log", "log1p") and budget > 0 and vector.args[0].is_concave():
        # A quantile commutes with a rising function, which saves a cone per scenario. All must stay in its domain.
        inner = vector.args[0] + (type(vector).__name__ == "log1p")
        draft.require(_quantile(draft, inner, probs, 0.0, draft.fresh()) >= 0)
        return cp.log(_quantile(draft, inner, probs, budget, level)) + shift
    if budget > 0 and (rising := _rising_loss(vector)) is not None:
        loss, function = rising
        return shift - function(-_quantile(draft, -loss, probs, budget, level))
    reader = _tail_reader if budget > 0 else _reader  # the worst outcome is convex, and one solve should settle it
    read, likely, soft = reader(draft, parts_of(vector), probs), probs[probs > 0], draft.soft
    draft.recipes.append(lambda layout: [Tail(read(layout), likely, layout.column(level), budget, soft)])
    return level + shift


def _rising_loss(x: cp.Expression) -> tuple[cp.Expression, Callable[[cp.Expression], cp.Expression]] | None:
    """`x` as minus a rising function of a convex loss, if it is a power or an exponential."""
    atom = x.args[0] if type(x).__name__ == "NegExpression" else x
    power = None if atom is x else exponent(atom)
    if atom is not x and type(atom).__name__ == "exp" and atom.args[0].is_convex():
        return atom.args[0], cp.exp
    if power is None or power <= 1:
        return None
    loss = cp.abs(atom.args[0]) if power in (2, 4, 8) and atom.args[0].is_affine() else atom.args[0]
    return (loss, lambda level: cp.power(cp.pos(level), power)) if loss.is_convex() and loss.is_nonneg() else None


def lower_prob(draft: Draft, atom: Probability, up: bool) -> cp.Expression:
    """Pushed down, it is 1 less the probability that some entry strictly fails."""
    draft.tails.append(Reading(atom, up, threshold := draft.equal_to(0), atom.smoothing))
    for margin in atom.args:
        _require_curvature(atom, margin, up, atom.smoothing)
    count, margins = len(atom.probs), atom.args if up else [-margin for margin in atom.args]
    width = sum(margin.size for margin in margins) // count
    if not up and width > 1:  # a disjunction, which only the difference-of-convex route can take
        tables = [cp.reshape(margin, (count, -1), order="C") for margin in margins]
        either = cp.max(_in_like_units(cp.hstack(tables)), axis=1)
        margins, width = [draft.tie(either, True)], 1
    read, likely = _tail_reader(draft, interleaved(margins), atom.probs, width), atom.probs[atom.probs > 0]
    level, soft = draft.fresh(), draft.soft
    draft.require(level <= 1)

    def build(layout: Layout) -> list[Term]:
        if not (up or atom.smoothing):
            layout.tighten(threshold)
        return [EventProbability(read(layout), likely, layout.column(level), layout.column(threshold), soft)]

    draft.recipes.append(build)
    return level if up else 1 - level


def _in_like_units(parts: cp.Expression) -> cp.Expression:
    """Each column, which is compared with 0, scaled by the size that it has when the variables are 1."""
    factors = evening(Magnitude(lambda variable: np.ones(variable.shape))(parts)) if parts.is_affine() else None
    return parts if factors is None else cp.multiply(np.tile(factors, (parts.shape[0], 1)), parts)


def lower_convex(draft: Draft, atom: Measure) -> cp.Expression:
    """A convex or concave measure that is pushed its own way, or the mean of an affine `x`."""
    formula: Any = atom.formula
    if isinstance(formula, Worst):
        soft, draft.soft = draft.soft, False
        level = _quantile(draft, atom.args[0], formula.probs, 0.0, draft.fresh())
        draft.soft = soft
        return level
    vector, shift = _without_shift(atom.args[0])
    read = _reader(draft, parts_of(vector), formula.probs)
    return _convex(draft, formula, read, formula.probs[formula.probs > 0], shift)


def _convex(draft: Draft, formula: Formula, read: Reader, probs: Array, shift: Any) -> cp.Expression:
    """The measure of the outcomes plus a shift."""
    if isinstance(formula, Mean):
        return _mean(draft, read, probs) + shift
    if isinstance(formula, TailMeans):
        tails = [
            weight * _cvar(draft, read, probs, alpha)
            for alpha, weight in zip(formula.alphas, formula.weights)
            if weight
        ]
        return sum(tails, cp.Constant(0.0)) + formula.unit * shift
    if isinstance(formula, Shortfall):
        threshold = draft.fresh()
        draft.require(threshold == -shift if _is_affine(shift) else threshold >= -shift)
        return _shortfall(draft, read, probs, threshold)
    if isinstance(formula, Deviation):
        return formula.factor * _shortfall(draft, read, probs, _mean(draft, read, probs))
    assert isinstance(formula, TailGini | Gini)
    level, alpha = draft.fresh(), formula.alpha if isinstance(formula, TailGini) else 1.0
    draft.recipes.append(lambda layout: [OrderedWeights(read(layout), probs, layout.column(level), alpha)])
    return level + shift if isinstance(formula, TailGini) else _mean(draft, read, probs) - level


def _mean(draft: Draft, read: Reader, probs: Array) -> cp.Variable:
    level = draft.fresh()
    draft.recipes.append(lambda layout: [Average(read(layout), probs, layout.column(level))])
    return level


def _cvar(draft: Draft, read: Reader, probs: Array, alpha: float) -> cp.Expression:
    threshold = draft.fresh()
    return threshold - _shortfall(draft, read, probs / alpha, threshold)


def _shortfall(draft: Draft, read: Reader, weights: Array, threshold: cp.Variable) -> cp.Variable:
    total = draft.fresh()
    draft.recipes.append(
        lambda layout: [ExpectedShortfall(read(layout), weights, layout.column(threshold), layout.column(total))]
    )
    return total


def lower_worst_case(draft: Draft, atom: WorstCase, up: bool) -> cp.Expression:
    formula, radius, target = atom.formula, atom.args[-2], atom.args[-1]
    if up == (formula.kind == "shortfall"):
        way = "minimised or bounded above" if up else "maximised or bounded below"
        raise ModelError(
            f"{describe(atom)} is a worst case, so it can only be {way}. For losses, negate the scenarios."
        )
    if formula.kind == "var":
        return _worst_var(draft, atom)
    if draft.keep_balls:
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
        return _shortfall(draft, read, formula.probs, draft.equal_to(target)) + radius * price
    return _cvar(draft, read, formula.probs, formula.alpha) + formula.penalty(radius * price)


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


def _transported(atom: WorstCase, columns: Array) -> Transported:
    return Transported(
        atom.formula.support, columns, np.ones(len(columns)), np.ones(len(atom.formula.probs)), atom.formula.utility
    )


def _within(variable: cp.Variable, *expressions: cp.Expression) -> bool:
    return any(variable.id == other.id for expr in expressions for other in expr.variables())


def _is_affine(shift: Any) -> bool:
    return not isinstance(shift, cp.Expression) or shift.is_affine()


def _require_curvature(atom: cp.Expression, x: cp.Expression, up: bool, smoothing: float) -> None:
    if smoothing and not is_shifted_affine(x):
        raise ModelError(
            f"{describe(atom)} is smoothed, so its outcomes must be affine, plus terms that move all scenarios alike. "
            "Leave smoothing out; solve with out_of_sample=True to get a margin on it."
        )
    if not (x.is_concave() if up else x.is_convex()):
        way, needed = ("up", "concave") if up else ("down", "convex")
        raise ModelError(
            f"{describe(atom)} is pushed {way}, so its outcomes must be {needed}, and {describe(x)} is not. "
            "Check the signs, or put a variable in their place and bound it by them in a constraint."
        )


def _without_shift(x: cp.Expression) -> tuple[cp.Expression, Any]:
    """`x` as what varies between scenarios, and what does not."""
    vector, shift = split_shift(x)
    return cp.Constant(np.zeros(x.size)) if vector is None else vector, shift


def _reader(draft: Draft, parts: list[Part], probs: Array, width: int = 1) -> Reader:
    """Ties the parts' sources to columns. Scenarios of probability 0 are left out."""
    parts = compact(parts)
    sources = list({id(part.source): part.source for part in parts if part.source is not None}.values())
    probes = [draft.tie(source, source.is_concave()) for source in sources]

    def read(layout: Layout) -> Affine:
        matrix, signs, offset = assemble(parts, sources, len(probs) * width)
        outcomes = Affine(matrix, layout.columns(*probes), signs, offset, width)
        if not all(source.is_affine() for source in sources):
            curved = any(source.size > 1 and not source.is_affine() for source in sources)
            outcomes = replace(outcomes, exact=layout.evaluator(sources, outcomes.columns), curved=curved)
        return outcomes if probs.all() else outcomes.subset(np.flatnonzero(probs))

    return read


def _tail_reader(draft: Draft, parts: list[Part], probs: Array, width: int = 1) -> Reader:
    """The same, with outcomes that are not affine written out as pieces or kept as a formula."""
    tree = Tree.of(parts, len(probs) * width)
    if not tree.calls:
        return _reader(draft, parts, probs, width)
    sources = list({id(source): source for source in tree.sources()}.values())
    if not all(source.is_affine() for source in sources):
        return _reader(draft, parts, probs, width)
    probes = [draft.tie(source, True) for source in sources]

    def read(layout: Layout) -> Affine | Composite:
        formula, columns = tree.formula(sources), layout.columns(*probes)
        outcomes: Affine | Composite
        if (pieces := written_out(formula)) is None:
            outcomes = Composite(formula, columns, np.ones(len(columns)), np.arange(tree.size).reshape(-1, width))
        else:
            outcomes = Affine(pieces[0], columns, np.ones(len(columns)), pieces[1], width * pieces[2])
        return outcomes if probs.all() else outcomes.subset(np.flatnonzero(probs))

    return read
