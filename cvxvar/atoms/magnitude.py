"""The size of an expression's terms, against which rounding error is judged."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.quad_form import QuadForm

from .base import Measure, ScenarioAtom

_NOISE = 1e-8  # a variable below this everywhere is a solver's rendering of zero, and says nothing of its units


def magnitude(expr: cp.Expression, size_of: Callable[[cp.Variable], float] | None = None) -> float:
    """The largest number that enters the expression's value, at the variables' current values.

    Unlike the value, this does not vanish when terms cancel, and it follows the units of the data.
    """
    if isinstance(expr, cp.Variable):
        size = largest(expr.value)
        return max(size, size_of(expr)) if size_of else size if size > _NOISE else 1.0
    if expr.is_constant():
        return largest(expr.value)
    if isinstance(expr, Measure):
        return expr.formula.unit * magnitude(expr.args[0], size_of)
    if isinstance(expr, ScenarioAtom):  # a probability
        return 1.0
    sizes = [magnitude(arg, size_of) for arg in expr.args]
    if isinstance(expr, QuadForm):
        return sizes[0] ** 2 * sizes[1]
    if isinstance(expr, MulExpression):
        return sizes[0] * sizes[1]
    if isinstance(expr, DivExpression):
        return sizes[0] / sizes[1]
    return max(sizes) if isinstance(expr, AffAtom) else max(largest(expr.value), *sizes)


def largest(value: Any) -> float:
    """The largest finite absolute entry, or 0."""
    entries = np.asarray(0.0 if value is None else value.data if sp.issparse(value) else value)
    if entries.size == 0:
        return 0.0
    size = np.abs(entries).max() if np.iscomplexobj(entries) else max(float(entries.max()), -float(entries.min()))
    return float(size if np.isfinite(size) else np.abs(entries[np.isfinite(entries)]).max(initial=0.0))
