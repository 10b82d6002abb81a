"""From a point of the Model to the values of the user's variables and expressions."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ..atoms.base import ConvexMeasure
from ..cvxpy_private import frozen
from ..errors import InputError
from ..model.core import Rows
from ..numerics.arrays import Array, dense


@dataclass(eq=False)
class Recovery:
    """The variables' stacked entries are `matrix @ (sizes * z) + offset`, complex ones as real and imaginary parts."""

    variables: list[cp.Variable]
    matrix: sp.csr_array
    offset: Array
    sizes: Array = field(default_factory=lambda: np.ones(0))
    multiple: int | None = None  # the column by which `z` is first divided, in the homogeneous form of a ratio

    def values(self, z: Array) -> dict[int, Array]:
        """By variable id."""
        width, z = self.matrix.shape[1], z if self.multiple is None else z / z[self.multiple]
        return self._by_variable(self.matrix @ (self.sizes[:width] * z[:width]) + self.offset)

    def value_of(self, expression: cp.Expression, z: Array) -> Any:
        try:
            return _evaluate(expression, self.values(z))
        except KeyError:
            raise InputError(f"{expression} holds a variable that is not in the problem.") from None

    def fixing(self, values: Mapping[cp.Variable, Any]) -> Rows:
        """The rows that give these variables these values."""
        known, parts = {variable.id: np.full(variable.shape, np.nan) for variable in self.variables}, list[Array]()
        for variable, value in values.items():
            if getattr(variable, "id", None) not in known or np.shape(value) != variable.shape:
                raise InputError(f"{variable} must be a variable of the problem, and its value must have its shape.")
            known[variable.id] = np.asarray(value)
        for variable in self.variables:
            value = known[variable.id].ravel()
            parts += [value.real, value.imag + 0 * value.real] if variable.is_complex() else [value]
        wanted = np.concatenate(parts) - self.offset
        given, columns = np.flatnonzero(np.isfinite(wanted)), np.arange(self.matrix.shape[1])
        block = self.matrix[given] @ sp.diags(self.sizes[columns])
        lengths = abs(block) @ np.ones(len(columns))
        evening = 1 / np.where(lengths > 0, lengths, 1.0)
        block, wanted = sp.diags(evening) @ block, evening * wanted[given]
        if self.multiple is None:
            return Rows.of(columns, block, wanted, wanted)
        return Rows.of(columns, block, 0.0, 0.0).plus(self.multiple, -wanted)

    def magnitudes(self, z: Array) -> dict[int, Array]:
        """The same for sizes, which do not cancel."""
        width = self.matrix.shape[1]
        return self._by_variable(abs(self.matrix) @ (self.sizes[:width] * z[:width]))

    def columns(self) -> list[Array]:
        """Those of each variable."""
        ends = np.cumsum([variable.size * (1 + variable.is_complex()) for variable in self.variables])
        return [np.unique(each) for each in np.split(self.matrix.indices, self.matrix.indptr[ends[:-1]])]

    def _by_variable(self, entries: Array) -> dict[int, Array]:
        values, start = {}, 0
        for variable in self.variables:
            value = entries[start : (start := start + variable.size)]
            if variable.is_complex():
                value = value + 1j * entries[start : (start := start + variable.size)]
            values[variable.id] = value.reshape(variable.shape)
        return values


@dataclass(eq=False)
class Evaluator:
    """Gives some of the user's expressions at a point, in the units of the columns that stand for them."""

    recovery: Recovery
    sources: list[cp.Expression]
    columns: Array

    def __call__(self, z: Array) -> Array:
        known = self.recovery.values(z)
        with np.errstate(all="ignore"):
            values = np.concatenate([dense(_evaluate(source, known)).ravel() for source in self.sources])
        return np.where(np.isfinite(values), values / self.recovery.sizes[self.columns], z[self.columns])


def as_of_now(expr: cp.Expression) -> cp.Expression:
    """A copy to evaluate, in which each Parameter keeps the value that it has now."""
    if isinstance(expr, cp.Parameter):
        return cp.Constant(copy(expr.value))
    if not expr.parameters():
        return expr
    twin = frozen(expr)
    twin.args = [as_of_now(arg) if isinstance(arg, cp.Expression) else arg for arg in expr.args]
    return twin


def _evaluate(expr: cp.Expression, known: dict[int, Any]) -> Any:
    """Like `expr.value`, without touching the variables, which other threads and the user may be reading."""
    if isinstance(expr, cp.Variable):
        return known[expr.id]
    if not expr.args:
        return expr.value
    skipped = 1 if isinstance(expr, ConvexMeasure) else None
    return expr.numeric([None if i == skipped else _evaluate(arg, known) for i, arg in enumerate(expr.args)])
