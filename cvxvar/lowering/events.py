"""What a probability becomes, and a sum of them."""

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom

from ..atoms.chance import Probability
from ..atoms.inputs import nodes
from ..atoms.magnitude import Magnitude
from ..model.pieces import evening
from ..model.term import Term
from ..numerics.arrays import Array, dense
from ..terms.nested import Parts
from ..terms.probability import EventProbability
from .choices import choice_of
from .draft import Draft, Layout, Reading
from .readers import Reader, require_curvature, tail_reader
from .scenarios import interleaved, parts_of


def lower_prob(draft: Draft, atom: Probability, up: bool) -> cp.Expression:
    """Pushed down, it is 1 less the probability that some entry strictly fails."""
    draft.tails.append(Reading(atom, up, threshold := draft.equal_to(0), atom.smoothing))
    for margin in atom.args:
        require_curvature(atom, margin, up, atom.smoothing)
    count, margins, choice = len(atom.probs), atom.args if up else [-margin for margin in atom.args], None
    width = sum(margin.size for margin in margins) // count
    if (width > 1 and not up) or not all(margin.is_concave() for margin in margins):
        choice = choice_of(draft, margins, atom.probs, either=not up)
        if choice is None and not up:
            tables = [cp.reshape(margin, (count, -1), order="C") for margin in margins]
            margins, width = [cp.max(_in_like_units(cp.hstack(tables)), axis=1)], 1
        margins = [m if choice is not None or m.is_concave() else draft.tie(m, True) for m in margins]
    read, parts = choice or (tail_reader(draft, interleaved(margins), atom.probs, width), None)
    level = _probability(draft, read, atom.probs, threshold, not (up or atom.smoothing), parts)
    return level if up else 1 - level


def _probability(
    draft: Draft, read: Reader, probs: Array, threshold: cp.Variable, strict: bool, parts: Parts | None = None
) -> cp.Variable:
    level, soft, likely = draft.fresh(), draft.soft, probs[probs > 0]
    draft.require(level <= 1)

    def build(layout: Layout) -> list[Term]:
        if strict:
            layout.tighten(threshold)
        return [
            EventProbability(read(layout), likely, layout.column(level), layout.column(threshold), soft, parts=parts)
        ]

    draft.recipes.append(build)
    return level


def lower_sum(draft: Draft, expr: cp.Expression, up: bool) -> cp.Expression | None:
    """A weighted sum of probabilities as one count over all their scenarios. None if the expression is no such sum."""
    if not draft.audience.sums or expr.size > 1 or not isinstance(expr, AffAtom):
        return None
    summands = expr.args if isinstance(expr, AddExpression) else [expr]
    sums = [each for each in summands if _is_sum(each)]
    atoms = [node for node in nodes(*sums) if isinstance(node, Probability)]
    if len(atoms) < 2:
        return None
    stand_in = cp.Variable(len(atoms), value=np.zeros(len(atoms)))
    positions = {id(atom): position for position, atom in enumerate(atoms)}

    def linear(node: cp.Expression) -> cp.Expression:
        if node.is_constant():
            return node
        return stand_in[positions[id(node)]] if id(node) in positions else node.copy(list(map(linear, node.args)))

    total = cp.sum(sum(map(linear, sums)))
    weights = np.ravel(dense(total.grad[stand_in])) * (1 if up else -1)
    events = [(atom, weight) for atom, weight in zip(atoms, weights) if weight]
    if len(events) < 2 or not all(_is_plain(atom, weight > 0) for atom, weight in events):
        return None
    # What is pushed down counts by its failures, which are strict. The others get the threshold back.
    threshold, strict = draft.equal_to(0), bool(weights.min() < 0)
    allowance = draft.equal_to(threshold) if strict and weights.max() > 0 else 0
    tables, width = [], max(sum(m.size for m in atom.args) // len(atom.probs) for atom, _ in events)
    for atom, weight in events:
        draft.tails.append(Reading(atom, bool(weight > 0), threshold))
        own = cp.hstack([cp.reshape(margin, (len(atom.probs), -1), order="C") for margin in atom.args])
        own = own + allowance if weight > 0 else -own
        tables.append(own if own.shape[1] == width else own[:, np.arange(width) % own.shape[1]])
    probs, mass = np.concatenate([abs(weight) * atom.probs for atom, weight in events]), np.abs(weights).sum()
    level = _probability(
        draft, tail_reader(draft, parts_of(cp.vstack(tables)), probs, width), probs / mass, threshold, strict
    )
    counted = (mass * level + weights[weights < 0].sum()) * (1 if up else -1) + float(total.value)
    rest = [each for each in summands if not any(each is other for other in sums)]
    return sum(rest, cp.reshape(counted, expr.shape, order="C") if expr.shape else counted)


def _is_sum(expr: cp.Expression) -> bool:
    """Whether it is an affine function of probabilities alone, without Parameters."""
    if isinstance(expr, Probability) or expr.is_constant():
        return type(expr) is Probability or (expr.is_constant() and not expr.parameters())
    return isinstance(expr, AffAtom) and expr.is_atom_affine() and all(map(_is_sum, expr.args))


def _is_plain(atom: Probability, up: bool) -> bool:
    if up:
        return all(margin.is_concave() for margin in atom.args)
    return len(atom.args) == 1 and atom.args[0].size == len(atom.probs) and atom.args[0].is_convex()


def _in_like_units(parts: cp.Expression) -> cp.Expression:
    """Each column, which is compared with 0, scaled by the size that it has when the variables are 1."""
    factors = evening(Magnitude(lambda variable: np.ones(variable.shape))(parts)) if parts.is_affine() else None
    return parts if factors is None else cp.multiply(np.tile(factors, (parts.shape[0], 1)), parts)
