"""Long sums of `pos` and `abs` become shortfalls, which need no variable for each entry.

A hinge loss or a mean absolute deviation would otherwise hide a search over a few variables among thousands.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import MulExpression, multiply
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.atom import Atom

from ..atoms.base import ScenarioAtom
from ..atoms.deviations import Shortfall, shortfall
from ..atoms.inputs import operands
from ..atoms.tail_means import Mean, mean
from ..numerics import tolerances
from ..numerics.arrays import Array, dense
from .directions import Walk
from .draft import Draft
from .objective import peeled
from .scenarios import is_long

_FEWEST = 200  # entries from which a sum is replaced: with fewer the kernels take it exactly, as columns


def replace_hinges(draft: Draft) -> None:
    """Only beside a measure, as a problem without one is left as cvxpy would solve it."""
    if draft.audience.choices and any(
        map(draft.holds_measure, [draft.goal, *(rule.constraint for rule in draft.rules)])
    ):
        _Hinges(draft).run()
        draft.soft = True


class _Hinges(Walk):
    def __init__(self, draft: Draft) -> None:
        super().__init__(draft)
        self._marks: dict[int, tuple[Any, bool]] = {}

    def is_finished(self, node: Any, up: bool) -> bool:
        if id(node) not in self._marks:
            inner = () if isinstance(node, ScenarioAtom) else operands(node)
            self._marks[id(node)] = (
                node,
                (isinstance(node, ScenarioAtom) or _long_sum(node) is None)
                and all(self.is_finished(arg, up) for arg in inner),
            )
        return self._marks[id(node)][1]

    def step(self, expr: cp.Expression, up: bool) -> cp.Expression:
        if (found := _long_sum(expr)) is None:
            monotone = isinstance(expr, Atom) and all(
                self.is_finished(arg, up) or expr.is_incr(i) or expr.is_decr(i) for i, arg in enumerate(expr.args)
            )
            return self.through(expr, up) if monotone else expr
        if up:
            return expr
        x, weights, both_sides = found
        probs = weights / weights.sum()
        excess = shortfall(-x, 0.0, probs=probs)
        return weights.sum() * (2 * excess - mean(x, probs=probs) if both_sides else excess)


def _long_sum(node: Any) -> tuple[cp.Expression, Array, bool] | None:
    found = _hinge_sum(node)
    return found if found is not None and found[0].size >= _FEWEST and is_long(found[0]) else None


def _hinge_sum(node: Any) -> tuple[cp.Expression, Array, bool] | None:
    """`x`, the weights, and whether it is `abs`, if the node is a weighted sum of `pos(x)` or `abs(x)`."""
    if not isinstance(node, Atom) or node.shape:
        return None
    name, terms, weights = type(node).__name__, node.args[0], np.ones(node.args[0].size)
    formula = getattr(node, "formula", None)
    if isinstance(formula, Mean | Shortfall):
        terms, weights = terms if isinstance(formula, Mean) else cp.pos(-terms), formula.probs
    elif isinstance(node, MulExpression) and not isinstance(node, multiply):
        factor, terms = node.args if terms.is_constant() else node.args[::-1]
        if not factor.is_constant() or factor.parameters() or not factor.is_nonneg() or factor.is_zero():
            return None
        weights = dense(factor.value).ravel()
    elif name not in ("Sum", "norm1"):
        return None
    both_sides = name == "norm1" or isinstance(terms, cp.abs)
    negated = isinstance(terms, NegExpression) and not both_sides  # cvxpy writes neg(x) as -minimum(x, 0)
    hinge, kind = (terms.args[0], cp.minimum) if negated else (terms, cp.maximum)
    if not (both_sides or (isinstance(hinge, kind) and len(hinge.args) == 2 and hinge.args[1].is_zero())):
        return None
    x = terms if name == "norm1" else -hinge.args[0] if negated else hinge.args[0]
    if x.size != terms.size or not x.is_affine() or x.is_complex():
        return None
    return cp.reshape(x, (x.size,), order="C"), weights, both_sides


def net_of(gains: cp.Expression, losses: cp.Expression) -> tuple[cp.Expression, float] | None:
    """The gains as an affine expression plus a multiple of the losses, if they are the two sides of one outcome."""
    (up, above, first), (down, below, second) = peeled(gains), peeled(losses)
    one, other = _hinge_sum(above), _hinge_sum(below)
    if one is None or other is None or one[2] or other[2] or one[0].size != other[0].size:
        return None
    if any(offset.parameters() or np.any(offset.value) for offset in (first, second)):
        return None
    (x, weights, _), total = one, one[1].sum()
    values = [_somewhere(each) for each in (x, other[0], weights / total, other[1] / other[1].sum())]
    if not all(
        np.allclose(a, b, rtol=0, atol=tolerances.ROUNDING * np.abs(a).max())
        for a, b in ((values[0], -values[1]), values[2:])
    ):
        return None
    return up * total * mean(x, probs=weights / total), up * total / (down * other[1].sum())


def _somewhere(x: Any) -> Array:
    """The value at a random point of the variables and Parameters, where two affine expressions differ if anywhere."""
    if isinstance(x, cp.Variable | cp.Parameter):
        return np.random.default_rng(x.id).uniform(1, 2, x.shape)
    if not isinstance(x, Atom):
        return dense(getattr(x, "value", x))
    return np.reshape(dense(x.numeric([_somewhere(arg) for arg in x.args])), x.shape)
