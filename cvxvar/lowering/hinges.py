"""Long sums of `pos` and `abs` become shortfalls, which need no variable for each entry.

A hinge loss or a mean absolute deviation would otherwise hide a search over a few variables among thousands.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import MulExpression, multiply
from cvxpy.atoms.atom import Atom

from ..atoms.base import ScenarioAtom
from ..atoms.deviations import shortfall
from ..atoms.tail_means import mean
from ..numerics.arrays import Array, dense
from .directions import Walk
from .draft import Draft
from .scenarios import is_long

_FEWEST = 200  # entries from which a sum is replaced: with fewer the kernels take it exactly, as columns


def replace_hinges(draft: Draft) -> None:
    """Only beside a measure, as a problem without one is left as cvxpy would solve it."""
    if any(map(draft.holds_measure, [draft.goal, *(rule.constraint for rule in draft.rules)])):
        _Hinges(draft).run()
        draft.soft = True


class _Hinges(Walk):
    def __init__(self, draft: Draft) -> None:
        super().__init__(draft)
        self._marks: dict[int, tuple[Any, bool]] = {}

    def is_finished(self, node: Any, up: bool) -> bool:
        if id(node) not in self._marks:
            inner = () if isinstance(node, ScenarioAtom) else node.args
            self._marks[id(node)] = node, _hinge_sum(node) is None and all(self.is_finished(arg, up) for arg in inner)
        return self._marks[id(node)][1]

    def step(self, expr: cp.Expression, up: bool) -> cp.Expression:
        if (found := _hinge_sum(expr)) is None:
            monotone = isinstance(expr, Atom) and all(
                self.is_finished(arg, up) or expr.is_incr(i) or expr.is_decr(i) for i, arg in enumerate(expr.args)
            )
            return self.through(expr, up) if monotone else expr
        if up:
            return expr
        x, weights, both_sides = found
        x, probs = cp.reshape(x, (x.size,), order="C"), weights / weights.sum()
        excess = shortfall(-x, 0.0, probs=probs)
        return weights.sum() * (2 * excess - mean(x, probs=probs) if both_sides else excess)


def _hinge_sum(node: Any) -> tuple[cp.Expression, Array, bool] | None:
    """`x`, the weights, and whether it is `abs`, if the node is a weighted sum of `pos(x)` or `abs(x)`."""
    if not isinstance(node, Atom) or node.shape:
        return None
    name, terms, weights = type(node).__name__, node.args[0], None
    if isinstance(node, MulExpression) and not isinstance(node, multiply):
        factor, terms = node.args if terms.is_constant() else node.args[::-1]
        if not factor.is_constant() or factor.parameters() or not factor.is_nonneg() or factor.is_zero():
            return None
        weights = dense(factor.value).ravel()
    elif name not in ("Sum", "norm1"):
        return None
    if terms.size < _FEWEST:
        return None
    both_sides = name == "norm1" or isinstance(terms, cp.abs)
    if name == "norm1":
        x = terms
    elif both_sides or (isinstance(terms, cp.maximum) and len(terms.args) == 2 and terms.args[1].is_zero()):
        x = terms.args[0]
    else:
        return None
    if x.size != terms.size or not x.is_affine() or x.is_complex() or not is_long(x):
        return None
    return x, np.ones(x.size) if weights is None else weights, both_sides
