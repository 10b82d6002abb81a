"""Expressions with complex parts, in real terms."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.quad_form import QuadForm

from ..atoms.inputs import nodes
from ..cvxpy_private import COMPLEX_RULES
from ..numerics.arrays import dense


def in_real_terms(expr: cp.Expression) -> cp.Expression | None:
    """A real expression on the real and imaginary parts of its arguments. None if cvxpy has no rule for it."""
    try:
        return cp.reshape(_parts(expr)[0], expr.shape, order="F")
    except NotImplementedError:
        return None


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
    if type(expr) in COMPLEX_RULES:
        return COMPLEX_RULES[type(expr)](expr, reals, imaginaries, {})
    if any(part is not None for part in imaginaries):
        raise NotImplementedError
    return expr.copy(reals), None
