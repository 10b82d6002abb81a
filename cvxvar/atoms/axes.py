"""The `axis` of an atom: a matrix as one vector of scenarios for each column or row."""

import numbers
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.elementwise.elementwise import Elementwise

from ..errors import InputError
from ..numerics.arrays import as_floats, is_labelled


def vectors(x: Any, axis: Any) -> list[Any]:
    """The columns of a matrix for axis 0, and its rows for axis 1. Those of a DataFrame keep their labels."""
    if isinstance(axis, bool) or not isinstance(axis, numbers.Integral) or axis not in (-2, -1, 0, 1):
        raise InputError(f"axis must be None, 0 or 1, the axis along which the scenarios lie, not {axis!r}.")
    matrix = x if isinstance(x, cp.Expression) else as_floats(x, "x")
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"axis needs a matrix, not shape {matrix.shape}. For one entry per scenario, leave axis out.")
    if isinstance(matrix, cp.Expression):
        return [_vector(matrix, int(axis) % 2, index) for index in range(matrix.shape[1 - int(axis) % 2])]
    table: Any = x if is_labelled(x) else matrix
    table = table if int(axis) % 2 else table.T
    return [(table.iloc if is_labelled(x) else table)[index] for index in range(len(table))]


def _vector(x: cp.Expression, axis: int, index: int) -> cp.Expression:
    """The index goes down to the variables, so that `(R @ W)[:, k]` is `R @ W[:, k]` and reads no other column."""
    if not x.is_constant():
        if type(x).__name__ == "transpose":
            return _vector(x.args[0], 1 - axis, index)
        if isinstance(x, Elementwise | AddExpression | NegExpression | multiply | DivExpression):
            return x.copy([_broadcast_vector(arg, x.shape, axis, index) for arg in x.args])
        if isinstance(x, MulExpression) and all(arg.ndim == 2 for arg in x.args):
            left, right = x.args
            return _vector(left, 1, index) @ right if axis else left @ _vector(right, 0, index)
        if type(x).__name__ in ("Promote", "broadcast_to"):
            return _broadcast_vector(x.args[0], x.shape, axis, index)
    return x[index] if axis else x[:, index]


def _broadcast_vector(x: cp.Expression, shape: tuple[int, ...], axis: int, index: int) -> cp.Expression:
    if x.ndim < 2:
        x = cp.reshape(x, (1, x.size), order="C")
    vector = _vector(x, axis, index if x.shape[1 - axis] > 1 else 0)
    return vector if vector.size == shape[axis] else cp.multiply(np.ones(shape[axis]), cp.sum(vector))
