"""Products and quotients of expressions that both vary."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import DivExpression, multiply

from ..numerics.arrays import Array
from ..terms.product import Product
from .draft import Draft


class Quotient(DivExpression):
    """A ratio whose denominator is affine and positive."""

    def is_incr(self, idx: int) -> bool:
        return idx == 0

    def is_decr(self, idx: int) -> bool:
        return False


def lower_product(draft: Draft, atom: cp.Expression, up: bool) -> cp.Expression:
    """Of two affine expressions, entry by entry or as matrices."""
    factors = [draft.tie(arg, True) for arg in atom.args]
    left, right = (np.arange(arg.size).reshape(arg.shape) for arg in atom.args)
    if isinstance(atom, multiply):
        left, right = (np.broadcast_to(side, atom.shape).reshape(-1, 1) for side in (left, right))
    else:
        inner = atom.args[0].shape[-1]
        left, right = left.reshape(-1, inner), right.reshape(inner, -1).T
        left, right = np.repeat(left, len(right), axis=0), np.tile(right, (len(left), 1))
    product = _product(draft, factors, (left, right), 1.0 if up else -1.0, atom.shape, draft.soft)
    return product if up else -product


def lower_quotient(draft: Draft, atom: Quotient, up: bool) -> cp.Expression:
    """A variable whose product with the denominator is at most the numerator."""
    origin = draft.original(atom) if up else -draft.original(atom)
    numerator, denominator = draft.tie(atom.args[0] if up else -atom.args[0], True), draft.tie(atom.args[1], True)
    quotient = draft.probe(cp.Variable(origin.shape), origin)
    places = [
        np.broadcast_to(np.arange(x.size).reshape(x.shape), origin.shape) for x in (quotient, denominator, numerator)
    ]
    first, second, above = (place.reshape(-1, 1) for place in places)
    lost = _product(
        draft, [quotient, denominator], (first, second), -1.0, origin.shape, True, (numerator, above.ravel())
    )
    draft.require(numerator + lost >= 0)
    return quotient if up else -quotient


def _product(
    draft: Draft,
    factors: list[cp.Expression],
    places: tuple[Array, Array],
    sign: float,
    shape: tuple[int, ...],
    soft: bool,
    numerator: tuple[cp.Expression, Array] | None = None,
) -> cp.Expression:
    """A stand-in that is at most `sign` times the sums, along the rows of `places`, of those entries' products."""
    plus, minus = draft.fresh(shape), draft.fresh(shape)

    def build(layout: Any) -> list[Any]:
        first, second = (layout.columns(factor)[place] for factor, place in zip(factors, places))
        above = None if numerator is None else layout.columns(numerator[0])[numerator[1]]
        return [
            Product(first, second, np.full(first.shape, sign), layout.columns(plus), layout.columns(minus), soft, above)
        ]

    draft.recipes.append(build)
    return plus - minus
