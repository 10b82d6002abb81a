"""Peels factors, offsets and rising functions off an objective, which then need no place in the Model."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, multiply
from cvxpy.atoms.affine.unary_operators import NegExpression

from ..model.objective import Rising
from ..numerics.arrays import dense
from .formulas import exponent


def peeled(expr: cp.Expression) -> tuple[float, cp.Expression, Any]:
    """The expression as `factor * inner + offset`, with a plain number for the factor and a constant for the offset."""
    varying = [position for position, arg in enumerate(expr.args) if not arg.is_constant()]
    if len(varying) == 1 and isinstance(expr, NegExpression | AddExpression | multiply | DivExpression):
        others = [arg for position, arg in enumerate(expr.args) if position != varying[0]]
        factor, inner, offset = peeled(expr.args[varying[0]])
        if isinstance(expr, AddExpression):
            return factor, inner, sum(others, offset)
        number = -1.0 if isinstance(expr, NegExpression) else _number(others[0])
        if number and not (isinstance(expr, DivExpression) and varying[0]):
            number = 1 / number if isinstance(expr, DivExpression) else number
            return number * factor, inner, number * offset
    if type(expr).__name__ in ("Sum", "reshape") and expr.args[0].size == 1:
        return peeled(expr.args[0])
    return 1.0, expr, cp.Constant(0.0)


def _number(constant: cp.Expression) -> float | None:
    """Its value, if all entries have the same real one for good."""
    if constant.parameters() or constant.is_complex() or np.ptp(values := dense(constant.value)):
        return None
    return float(values.flat[0])


def without_outer(cost: cp.Expression) -> tuple[cp.Expression, Rising, float, Any] | None:
    """A convex cost that rises with one affine scalar, as that scalar, the function, its factor and an offset."""
    factor, atom, offset = peeled(cost)
    name, power = type(atom).__name__, exponent(atom)
    inner = atom.args[0] if atom.args and atom.size == 1 else None
    if inner is not None and factor > 0 and power is not None and power > 1 and type(inner).__name__ == "maximum":
        if len(inner.args) == 2 and inner.args[0].is_affine() and inner.args[1].is_zero():
            return inner.args[0], Rising("power", power), factor, offset
    elif inner is not None and inner.is_affine() and (name, factor > 0) in (("exp", True), ("log", False)):
        return inner if name == "exp" else -inner, Rising(name), abs(factor), offset
    return None
