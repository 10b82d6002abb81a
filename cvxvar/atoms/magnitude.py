"""The size of the terms behind each entry of an expression, against which rounding error is judged.

Unlike the value, it does not vanish when terms cancel. It follows the units of the data, and a large number that does
not enter an entry, such as a dropped scenario or another row's limit, leaves that entry's size as it is.
"""

from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.quad_form import QuadForm

from ..numerics import tolerances
from ..numerics.arrays import Array, Matrix, dense
from .base import ConvexMeasure, Measure, ScenarioAtom

SizeOf = Callable[[cp.Variable], Array]  # the sizes that a variable's entries were expected to have

_STEP = 1e-6  # relative, of the arguments by which an atom's sensitivity is measured
_BLOCK = 2**20  # entries of a matrix at a time


def is_negligible(miss: Array, tolerance: float, sizes: Callable[["Magnitude"], Any], size_of: SizeOf) -> Array:
    """For each entry, whether the miss is within the tolerance of its size.

    A solver's error does not vanish with the variables, so the size is at least that of a typical term.
    """
    small = miss <= 0
    if not small.all():
        small |= miss <= tolerance * sizes(Magnitude())
    if not small.all() and (~small & (miss <= tolerance * sizes(Magnitude(size_of)))).any():
        small |= miss <= tolerance * sizes(Magnitude(size_of, typical=True))
    return small


def apparent_size(variable: cp.Variable) -> Array:
    """For where nothing was expected of the variable."""
    size = float(np.abs(dense(variable.value)).max())
    return np.full(variable.shape, size if size > tolerances.ZERO else 1.0)


def among_scenarios(sizes: Array) -> Array:
    """Scenarios, along axis 0, share their units, so that none counts as smaller than the middle one."""
    return np.maximum(sizes, np.median(sizes, axis=0))


class Magnitude:
    """Sums the absolute terms at the variables' values, or at their expected sizes. Or takes one `typical` term."""

    def __init__(self, size_of: SizeOf | None = None, typical: bool = False) -> None:
        self.size_of, self.typical = size_of, typical

    def __call__(self, expr: cp.Expression) -> Array:
        with np.errstate(all="ignore"):
            sizes = np.abs(dense(self._sizes(expr)))
        return np.where(np.isfinite(sizes), sizes, 0.0).reshape(expr.shape)

    def _sizes(self, expr: cp.Expression) -> Any:
        if isinstance(expr, cp.Variable) and self.size_of is not None:
            return self.size_of(expr)
        if not expr.args or expr.is_constant():
            return expr.value
        if isinstance(expr, ScenarioAtom) and not isinstance(expr, Measure):  # a probability
            return 1.0
        if not isinstance(expr, Atom):  # partial_optimize and indicator
            return max((self(variable).max() for variable in expr.variables()), default=0.0)
        if isinstance(expr, multiply):
            return self(expr.args[0]) * self(expr.args[1])
        if isinstance(expr, DivExpression):
            return self(expr.args[0]) / dense(expr.args[1].value)
        if isinstance(expr, MulExpression) and max(arg.ndim for arg in expr.args) <= 2:
            return self._product(*expr.args)
        if isinstance(expr, QuadForm):
            x = self(expr.args[0]).ravel()
            return x @ (abs(expr.args[1].value) @ x) / (len(x) ** 2 if self.typical else 1)
        sizes = [self(arg) for arg in (expr.args[:1] if isinstance(expr, Measure) else expr.args)]
        if type(expr).__name__ in ("real", "imag"):
            return sizes[0]
        if type(expr).__name__ in ("perspective", "SuppFuncAtom"):  # they cannot be evaluated at other arguments
            return max(np.abs(dense(expr.value)).max(), *(size.max() for size in sizes))
        if isinstance(expr, Measure) and expr.formula.slope:
            sizes = [among_scenarios(sizes[0])]
        total = np.abs(dense(expr.numeric(sizes))) if isinstance(expr, AffAtom) else _sensitivity(expr, sizes)
        return np.minimum(total, max(size.max() for size in sizes)) if self.typical else total

    def _product(self, left: cp.Expression, right: cp.Expression) -> Array:
        if right.is_constant():
            return self._times(right.value.T, self(left).T).T
        return self._times(left.value if left.is_constant() else self(left), self(right))

    def _times(self, matrix: Matrix, sizes: Array) -> Array:
        matrix = sp.csr_array(matrix) if sp.issparse(matrix) else np.atleast_2d(matrix)
        step = matrix.shape[0] if sp.issparse(matrix) else max(_BLOCK // matrix.shape[1], 1)
        blocks = (abs(matrix[start : start + step]) for start in range(0, matrix.shape[0], step))
        return np.concatenate([_geometric_mean(each, sizes) if self.typical else each @ sizes for each in blocks])


def _geometric_mean(matrix: Matrix, sizes: Array) -> Array:
    """Of the terms of each entry of the product that are not zero."""
    logs, used, present = matrix.astype(float), (matrix > 0).astype(float), (sizes > 0).astype(float)
    entries = logs.data if sp.issparse(logs) else logs
    np.log(entries, out=entries, where=entries > 0)
    counts = used @ present
    return np.where(counts > 0, np.exp((logs @ present + used @ np.log(sizes + (sizes == 0))) / counts), 0.0)


def _sensitivity(atom: Atom, sizes: Sequence[Array]) -> Array:
    """The atom's own size, plus its change when the first arguments move by their sizes, to first order."""
    expansion = 1 if isinstance(atom, ConvexMeasure) else None
    values = [None if i == expansion else dense(arg.value) for i, arg in enumerate(atom.args)]
    here = dense(atom.numeric(values))
    change = np.zeros(here.shape)
    for step in (_STEP, -_STEP):
        moved: list[Any] = list(values)
        for i, size in enumerate(sizes):
            rising = 1 if atom.is_incr(i) else -1 if atom.is_decr(i) else np.where(np.real(moved[i]) < 0, -1, 1)
            moved[i] = moved[i] + step * rising * size
        try:
            moved_by = np.abs(dense(atom.numeric(moved)) - here)
        except (ValueError, np.linalg.LinAlgError):  # the step has left the atom's domain
            continue
        change = np.maximum(change, np.where(np.isfinite(moved_by), moved_by, 0.0))
    return np.abs(here) + change / _STEP
