"""What each measure of outcomes becomes: a few scalar variables, and a recipe for a term of the Model."""

from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from ..atoms.base import Formula, Measure
from ..atoms.deviations import Deviation, Gini, Shortfall
from ..atoms.quantile import Quantile
from ..atoms.tail_means import Mean, TailGini, TailMeans, Worst
from ..model.term import Term
from ..numerics import tolerances
from ..numerics.arrays import Array
from ..numerics.distribution import budget_below
from ..terms.expected_shortfall import ExpectedShortfall
from ..terms.mean import Average
from ..terms.nested import NestedTail
from ..terms.ordered_weights import OrderedWeights
from ..terms.tail import Tail
from ..terms.trimmed_mean import TrimmedMean
from .choices import choice_of
from .draft import Draft, Layout, Reading
from .formulas import exponent
from .readers import Reader, reader, require_curvature, tail_reader, without_shift
from .scenarios import parts_of


def lower_var(draft: Draft, atom: Measure, up: bool) -> cp.Expression:
    """Negation turns the loss side into the gain side."""
    formula, x = atom.formula, atom.args[0]
    assert isinstance(formula, Quantile)
    require_curvature(atom, x, up, formula.smoothing)
    draft.tails.append(Reading(atom, up, level := draft.fresh(), formula.smoothing))
    budget = budget_below(formula.alpha) if up else 1 - budget_below(formula.alpha)
    value = _quantile(draft, x if up else -x, formula.probs, budget, level)
    return value if up else -value


def _quantile(draft: Draft, x: cp.Expression, probs: Array, budget: float, level: cp.Variable) -> cp.Expression:
    vector, shift = without_shift(x)
    if type(vector).__name__ in ("log", "log1p") and budget > 0 and vector.args[0].is_concave():
        # A quantile commutes with a rising function, which saves a cone per scenario. All must stay in its domain.
        inner = vector.args[0] + (type(vector).__name__ == "log1p")
        draft.require(_quantile(draft, inner, probs, 0.0, draft.fresh()) >= 0)
        return cp.log(_quantile(draft, inner, probs, budget, level)) + shift
    if budget > 0 and (rising := _rising_loss(vector)) is not None:
        loss, function = rising
        return shift - function(-_quantile(draft, -loss, probs, budget, level))
    likely, soft = probs[probs > 0], draft.soft
    if not vector.is_concave():
        if (choice := choice_of(draft, [vector], probs)) is not None:
            read, parts = choice
            draft.recipes.append(lambda at: [NestedTail(read(at), likely, at.column(level), budget, soft, parts)])
            return level + shift
        vector = draft.tie(vector, True)
    # The worst outcome is convex, and one solve should settle it.
    read = (tail_reader if budget > 0 else reader)(draft, parts_of(vector), probs)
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


def lower_trimmed(draft: Draft, x: cp.Expression, count: float) -> cp.Expression:
    """The sum of so many of the highest entries of a concave `x`, pushed up. A fraction lies between two sums."""
    vector, shift = without_shift(cp.reshape(x, (x.size,), order="C") if x.ndim != 1 else x)
    read, soft = tail_reader(draft, parts_of(vector), np.ones(x.size)), draft.soft
    low, total = int(count + tolerances.COUNT), count * shift
    for whole, share in ((low, 1 - (count - low)), (low + 1, count - low)):
        if whole and share > tolerances.COUNT:
            total = total + share * whole * (level := draft.fresh())
            draft.recipes.append(partial(_trimmed, read, whole, level, soft, 0.0 if vector.is_nonpos() else np.inf))
    return total


def _trimmed(read: Reader, count: int, level: cp.Variable, soft: bool, top: float, layout: Layout) -> list[Term]:
    return [TrimmedMean(read(layout), count, layout.column(level), soft, top)]


def lower_convex(draft: Draft, atom: Measure) -> cp.Expression:
    """A convex or concave measure that is pushed its own way, or the mean of an affine `x`."""
    formula: Any = atom.formula
    if isinstance(formula, Worst):
        soft, draft.soft = draft.soft, False
        level = _quantile(draft, atom.args[0], formula.probs, 0.0, draft.fresh())
        draft.soft = soft
        return level
    vector, shift = without_shift(atom.args[0])
    read = reader(draft, parts_of(vector), formula.probs)
    return _convex(draft, formula, read, formula.probs[formula.probs > 0], shift)


def _convex(draft: Draft, formula: Formula, read: Reader, probs: Array, shift: Any) -> cp.Expression:
    """The measure of the outcomes plus a shift."""
    if isinstance(formula, Mean):
        return _mean(draft, read, probs) + shift
    if isinstance(formula, TailMeans):
        tails = [
            weight * lowered_cvar(draft, read, probs, alpha)
            for alpha, weight in zip(formula.alphas, formula.weights)
            if weight
        ]
        return sum(tails, cp.Constant(0.0)) + formula.unit * shift
    if isinstance(formula, Shortfall):
        threshold = draft.fresh()
        draft.require(threshold == -shift if _is_affine(shift) else threshold >= -shift)
        return lowered_shortfall(draft, read, probs, threshold)
    if isinstance(formula, Deviation):
        return formula.factor * lowered_shortfall(draft, read, probs, _mean(draft, read, probs))
    assert isinstance(formula, TailGini | Gini)
    level, alpha = draft.fresh(), formula.alpha if isinstance(formula, TailGini) else 1.0
    draft.recipes.append(lambda layout: [OrderedWeights(read(layout), probs, layout.column(level), alpha)])
    return level + shift if isinstance(formula, TailGini) else _mean(draft, read, probs) - level


def _mean(draft: Draft, read: Reader, probs: Array) -> cp.Variable:
    level = draft.fresh()
    draft.recipes.append(lambda layout: [Average(read(layout), probs, layout.column(level))])
    return level


def lowered_cvar(draft: Draft, read: Reader, probs: Array, alpha: float) -> cp.Expression:
    threshold = draft.fresh()
    return threshold - lowered_shortfall(draft, read, probs / alpha, threshold)


def lowered_shortfall(draft: Draft, read: Reader, weights: Array, threshold: cp.Variable) -> cp.Variable:
    total = draft.fresh()
    draft.recipes.append(
        lambda layout: [ExpectedShortfall(read(layout), weights, layout.column(threshold), layout.column(total))]
    )
    return total


def _is_affine(shift: Any) -> bool:
    return not isinstance(shift, cp.Expression) or shift.is_affine()
