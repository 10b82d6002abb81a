"""Identities that turn an expression into sums and monotone compositions of convex and concave atoms."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.reductions.complex2real.canonicalizers import CANON_METHODS

from ..arrays import dense, root_of
from ..atoms.inputs import describe, nodes
from ..errors import ModelError
from .formulas import exponent
from .objective import peeled

# Convex atoms that depend on their first argument only through its absolute value, and rise with that.
_EVEN = {"norm1", "norm_inf", "Pnorm", "PnormApprox", "quad_over_lin", "huber", "power", "Power", "PowerApprox"}


def no_decomposition(expr: Any) -> ModelError:
    return ModelError(
        f"{describe(expr)} has no decomposition into convex and concave terms that cvxvar can find. It takes sums, "
        "scalings, maximum, minimum and abs of convex and concave atoms, monotone atoms of those, quadratic forms, "
        "ratios, and products of two affine expressions. Name inner parts by variables and equalities."
    )


def decomposed(atom: Atom) -> cp.Expression:
    """An equal expression, for an atom that has no curvature or is not monotone in a non-affine argument."""
    args = atom.args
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


def is_product(expr: Any) -> bool:
    """Whether it multiplies two real affine expressions that both vary."""
    usable = (arg.is_affine() and arg.ndim <= 2 and not (arg.is_constant() or arg.is_complex()) for arg in expr.args)
    return isinstance(expr, MulExpression) and all(usable)


def as_norm(expr: Any) -> cp.Expression | None:
    """The root of a sum of squares or of a convex quadratic form, as the norm that it is."""
    if exponent(expr) != 0.5 or expr.size > 1:
        return None
    factor, inner, offset = peeled(expr.args[0])
    if factor <= 0 or offset.parameters() or np.any(offset.value) or not inner.args or not inner.args[0].is_affine():
        return None
    x = cp.reshape(inner.args[0], (inner.args[0].size,), order="C")
    plain = len(inner.args) == 2 and inner.args[1].is_constant() and not inner.args[1].parameters()
    if plain and type(inner).__name__ == "quad_over_lin":
        norm = cp.norm(x) / float(np.sum(inner.args[1].value)) ** 0.5
    elif plain and isinstance(inner, QuadForm) and not any(arg.is_complex() for arg in inner.args):
        root = root_of(matrix := dense(inner.args[1].value))
        if np.abs(root.T @ root - matrix).max() > 1e-8 * np.abs(matrix).max():  # cheaper than cvxpy's own test
            return None
        norm = cp.norm(root @ x)
    else:
        return None
    return cp.reshape(factor**0.5 * norm, expr.shape, order="C") if expr.shape else factor**0.5 * norm


def in_real_terms(expr: cp.Expression) -> cp.Expression:
    """A real expression with complex parts, on their real and imaginary parts, by cvxpy's own rules."""
    real = _parts(expr)[0]
    return cp.reshape(real, expr.shape, order="F")


def _parts(expr: cp.Expression) -> tuple[Any, Any]:
    """The real and the imaginary part, which is None if there is none."""
    if expr.is_constant() and not expr.parameters():
        value = dense(expr.value)
        return cp.Constant(value.real), cp.Constant(value.imag) if expr.is_complex() else None
    if expr.is_affine() or not any(node.is_complex() for node in nodes(expr)):
        return (cp.real(expr), cp.imag(expr)) if expr.is_complex() else (expr, None)
    reals, imaginaries = map(list, zip(*map(_parts, expr.args)))
    if isinstance(expr, QuadForm) and expr.args[1].is_constant() and not expr.args[1].parameters():
        matrix = dense(expr.args[1].value)  # cvxpy's rule takes only a semidefinite one
        x = [
            cp.reshape(0 * reals[0] if part is None else part, (len(matrix),), order="C")
            for part in (reals[0], imaginaries[0])
        ]
        return cp.quad_form(cp.hstack(x), np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])), None
    if type(expr) in CANON_METHODS:
        return CANON_METHODS[type(expr)](expr, reals, imaginaries, {})
    if any(part is not None for part in imaginaries):
        raise no_decomposition(expr)
    return expr.copy(reals), None
