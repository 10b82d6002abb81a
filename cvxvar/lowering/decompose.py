"""Identities that turn an expression into sums and monotone compositions of convex and concave atoms."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.quad_form import QuadForm

from ..arrays import dense
from ..atoms.inputs import describe
from ..errors import ModelError

# Convex atoms that depend on their first argument only through its absolute value, and rise with that.
_EVEN = {"norm1", "norm_inf", "Pnorm", "PnormApprox", "quad_over_lin", "huber", "power", "Power", "PowerApprox"}


def no_decomposition(expr: Any) -> ModelError:
    return ModelError(
        f"{describe(expr)} has no decomposition into convex and concave terms that cvxvar can find. It takes sums, "
        "scalings, maximum, minimum and abs of convex and concave atoms, monotone atoms of those, quadratic forms, "
        "and products of two affine expressions. Name inner parts by variables and equalities."
    )


def decomposed(atom: Atom) -> cp.Expression:
    """An equal expression, for an atom that has no curvature or is not monotone in a non-affine argument."""
    args = atom.args
    if any(arg.is_complex() for arg in args):
        raise no_decomposition(atom)
    if isinstance(atom, cp.abs):
        return cp.maximum(args[0], -args[0])
    if type(atom).__name__ in _EVEN and atom.is_atom_convex():
        even = atom.copy([cp.abs(args[0]), *args[1:]])
        if even.is_incr(0) and all(arg.is_affine() for arg in args[1:]):
            return even
    elif isinstance(atom, QuadForm):
        if args[0].is_affine() and args[1].is_constant() and not args[1].parameters():
            return _indefinite(*args)
    elif isinstance(atom, DivExpression):
        if args[1].is_constant() and not args[1].parameters():
            return cp.multiply(args[0], 1 / dense(args[1].value))
    elif isinstance(atom, MulExpression):
        for position, arg in enumerate(args):
            if arg.is_constant() and not arg.parameters():
                return _by_sign(atom, position)
        if all(arg.is_affine() and arg.ndim <= 2 for arg in args):
            return _bilinear(*args) if isinstance(atom, multiply) else _matrix_product(args[0], args[1], atom.shape)
    raise no_decomposition(atom)


def _indefinite(x: cp.Expression, matrix: cp.Expression) -> cp.Expression:
    values = dense(matrix.value)
    eigenvalues, vectors = np.linalg.eigh((values + values.T) / 2)
    x, result = cp.reshape(x, (x.size,), order="C"), cp.Constant(0.0)
    for sign in (1, -1):
        if (used := sign * eigenvalues > 1e-12 * np.abs(eigenvalues).max()).any():
            result = result + sign * cp.sum_squares((vectors[:, used] * np.sqrt(sign * eigenvalues[used])).T @ x)
    return result


def _by_sign(product: Atom, position: int) -> cp.Expression:
    """A constant factor of mixed sign, as its positive part less its negative part."""
    factor, other = dense(product.args[position].value), product.args[1 - position]
    gains, losses = (cp.Constant(np.maximum(sign * factor, 0)) for sign in (1, -1))
    if position == 0:
        return product.copy([gains, other]) - product.copy([losses, other])
    return product.copy([other, gains]) - product.copy([other, losses])


def _bilinear(a: cp.Expression, b: cp.Expression) -> cp.Expression:
    return (cp.square(a + b) - cp.square(a - b)) / 4


def _matrix_product(a: cp.Expression, b: cp.Expression, shape: tuple[int, ...]) -> cp.Expression:
    inner = a.shape[-1]
    rows, columns = a.size // inner, b.size // inner
    if rows == columns == 1:
        a, b = (cp.reshape(side, (inner,), order="C") for side in (a, b))
        return cp.reshape((cp.sum_squares(a + b) - cp.sum_squares(a - b)) / 4, shape, order="C")
    left = cp.reshape(a, (rows, inner), order="C")[np.repeat(np.arange(rows), columns), :]
    right = cp.reshape(b, (inner, columns), order="C").T[np.tile(np.arange(columns), rows), :]
    return cp.reshape(cp.sum(_bilinear(left, right), axis=1), shape, order="C")
