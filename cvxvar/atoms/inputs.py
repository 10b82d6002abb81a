"""Checks of the expressions that atoms are given."""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import MulExpression, multiply
from cvxpy.atoms.affine.unary_operators import NegExpression

from ..errors import InputError
from ..numerics.arrays import Array, as_floats, is_labelled, require_finite
from ..numerics.distribution import checked_probs


def outcomes(x: Any, probs: Any) -> tuple[cp.Expression, Array]:
    """`x` as a vector expression with one finite entry per scenario, and its checked probabilities."""
    labelled = x.iloc[0] if is_labelled(x) and x.ndim == 2 and len(x) == 1 else x
    vector = as_vector(x, "x", "one entry per scenario, such as R @ w")
    require_finite_data(vector)
    return vector, checked_probs(probs, vector.size, labelled)


def as_vector(x: Any, name: str, wanted: str) -> cp.Expression:
    """A real expression of shape (n,), from a scalar, a row, a column or a list of expressions."""
    if isinstance(x, list | tuple) and any(isinstance(entry, cp.Expression) for entry in x):
        x = cp.hstack(x)
    if not isinstance(x, cp.Expression):
        x = as_floats(x, name)
    if x.size == 0:
        raise InputError(f"{name} is empty. It needs {wanted}.")
    if x.ndim > 2 or (x.ndim == 2 and min(x.shape) > 1):
        raise InputError(f"{name} has shape {x.shape}, but must be one-dimensional, with {wanted}.")
    if not isinstance(x, cp.Expression):
        return cp.Constant(x.ravel())
    if x.is_complex():
        raise InputError(f"{name} is complex. Take cp.real({name}) or cp.abs({name}).")
    return x if x.ndim == 1 else cp.reshape(x, (x.size,), order="C")


def split_shift(x: cp.Expression) -> tuple[cp.Expression | None, Any]:
    """`x` as a vector plus a scalar that is common to all scenarios, such as a trading cost."""
    if isinstance(x, NegExpression):
        vector, shift = split_shift(x.args[0])
        return None if vector is None else -vector, -shift
    if isinstance(x, AddExpression):
        vectors, shifts = zip(*map(split_shift, x.args))
        varying = [vector for vector in vectors if vector is not None]
        return sum(varying[1:], varying[0]) if varying else None, sum(shifts)
    if type(x).__name__ in ("Promote", "broadcast_to") and x.args[0].size == 1:
        return split_shift(x.args[0])
    return (None, cp.sum(x) if x.ndim else x) if x.size == 1 else (x, 0)


def is_shifted_affine(x: cp.Expression) -> bool:
    """Whether all that is not affine in it moves all scenarios alike."""
    vector = split_shift(x)[0]
    return vector is None or bool(vector.is_affine())


def require_finite_data(expr: cp.Expression) -> None:
    """Raise if a constant in the expression holds NaN or infinity, naming the first such scenario."""
    for node in nodes(expr):
        right = isinstance(node, MulExpression) and not isinstance(node, multiply)
        for position, arg in enumerate(operands(node)):
            if isinstance(arg, cp.Constant):  # in w @ R.T the scenarios are columns
                require_finite(arg.value.T if right and position == 1 else arg.value, "The scenarios")
    if isinstance(expr, cp.Constant):
        require_finite(expr.value, "The scenarios")


def operands(node: Any) -> list[Any]:
    """The node's arguments. The problem inside a `partial_optimize` is cvxpy's affair."""
    return [arg for arg in node.args if not isinstance(arg, cp.Problem)]


def nodes(*roots: Any) -> Iterator[Any]:
    """Every distinct node under the roots, without recursion."""
    seen, stack = set(), list(roots)
    while stack:
        node = stack.pop()
        if id(node) not in seen:
            seen.add(id(node))
            stack.extend(operands(node))
            yield node
