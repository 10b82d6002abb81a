"""Outcomes that are a formula of affine ones, such as a drawdown: evaluated directly, with rows on demand."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from ..numerics.arrays import Array, Matrix, dense
from .operations import Length
from .pieces import Pieces, evening


class Operation(Protocol):
    """A convex or concave function of flat vectors."""

    def value(self, args: list[Array]) -> Array: ...

    def slopes(self, args: list[Array]) -> list[sp.csr_array]:
        """A Jacobian for each argument. At a kink, that of one of the pieces that meet there."""


class Formula(NamedTuple):
    """`matrix @ y + offset + sum(weights @ operation(arguments))`, where the arguments are formulas too."""

    matrix: Matrix
    offset: Array
    calls: tuple[tuple[Matrix, Operation, tuple["Formula", ...]], ...]

    def value(self, y: Array) -> Array:
        total = self.matrix @ y + self.offset
        for weights, operation, arguments in self.calls:
            total = total + weights @ operation.value([argument.value(y) for argument in arguments])
        return total

    def times(self, factors: Array) -> "Formula":
        """With each entry multiplied by its factor."""
        scale = sp.csr_array(sp.diags(factors))
        return Formula(
            scale @ self.matrix, factors * self.offset, tuple((scale @ each[0], *each[1:]) for each in self.calls)
        )

    def beside(self, block: sp.csr_array) -> "Formula":
        """With more columns, which only this block reads."""
        calls = tuple(
            (weights, operation, tuple(a.beside(sp.csr_array((len(a.offset), block.shape[1]))) for a in arguments))
            for weights, operation, arguments in self.calls
        )
        return Formula(sp.csr_array(sp.hstack([sp.csr_array(self.matrix), block])), self.offset, calls)

    def slopes(self, y: Array, picked: sp.csr_array) -> Array:
        """The Jacobian of `picked @ value`."""
        total = dense(picked @ self.matrix)
        for weights, operation, arguments in self.calls:
            outer = sp.csr_array(picked @ weights)
            for argument, inner in zip(arguments, operation.slopes([argument.value(y) for argument in arguments])):
                total = total + argument.slopes(y, outer @ inner)
        return total


@dataclass(frozen=True, eq=False)
class Composite:
    """Scenario `s` yields the least of the entries `index[s]` of a concave formula of `gain * z[columns]`, in units."""

    formula: Formula
    columns: Array
    gain: Array
    index: Array
    unit: float = 1.0
    simple = False

    @property
    def count(self) -> int:
        return len(self.index)

    def values(self, z: Array) -> Array:
        return self.formula.value(self.gain * z[self.columns])[self.index].min(axis=1) / self.unit

    def pieces(self, z: Array, scenarios: Array) -> Pieces:
        """The tangents at `z`."""
        y, index, count = self.gain * z[self.columns], self.index[scenarios], len(scenarios)
        values = self.formula.value(y)
        least = index[np.arange(count), values[index].argmin(axis=1)]
        picked = sp.csr_array((np.ones(count), least, np.arange(count + 1)), shape=(count, len(values)))
        block = self.formula.slopes(y, picked) * (self.gain / self.unit)
        offset = values[least] / self.unit - block @ z[self.columns]
        keys = (block * np.cos(np.arange(block.shape[1]))).sum(axis=1) + np.pi * scenarios
        return Pieces(scenarios, keys, self.columns, block, offset)

    @cached_property
    def cone_size(self) -> int:
        """Of each scenario's second-order cone, if its outcome is an affine function less a norm of some. Else 0."""
        if len(self.formula.calls) != 1 or self.index.shape[1] != 1:
            return 0
        weights, operation, (argument, *_) = self.formula.calls[0]
        if not (isinstance(operation, Length) and operation.power == 1) or argument.calls:
            return 0
        return operation.groups.shape[1] + 1 if sp.issparse(weights) and (np.diff(weights.indptr) == 1).all() else 0

    def cones(self, scenarios: Array) -> tuple[Array, Array]:
        """The matrix on the columns and the offset of these scenarios' cones, each with its affine function first."""
        (weights, operation, (argument,)), entries = self.formula.calls[0], self.index[scenarios, 0]
        assert isinstance(operation, Length)
        inner, factors = operation.groups[weights.indices[entries]], weights.data[entries, None]
        norms = dense(argument.matrix[inner.ravel()]).reshape(*inner.shape, -1) * factors[..., None]
        matrix = np.concatenate([dense(self.formula.matrix[entries])[:, None], norms], axis=1)
        offset = np.column_stack([self.formula.offset[entries], argument.offset[inner] * factors])
        return matrix.reshape(offset.size, -1) * (self.gain / self.unit), offset.ravel() / self.unit

    @property
    def inputs(self) -> Array:
        return self.columns

    def evened(self, sizes: Array) -> "Composite":
        """With each of a scenario's entries scaled to one size, which keeps their signs."""
        y = self.gain * sizes[self.columns] * (1 + np.cos(np.arange(len(self.columns))) / 4)
        lengths = np.maximum(*(np.abs(self.formula.value(share * y)) for share in (0, 1)))
        if (factors := evening(lengths[self.index])) is None:
            return self
        rows = np.ones(len(lengths))
        rows[self.index] = factors
        return replace(self, formula=self.formula.times(rows))

    def homogeneous(self, multiple: int) -> None:
        return None

    def subset(self, scenarios: Array) -> "Composite":
        return replace(self, index=self.index[scenarios])

    def joined(self, groups: Array) -> "Composite":
        return replace(self, index=self.index[groups].reshape(len(groups), -1))

    def widened(self, columns: Array) -> "Composite":
        owners = np.repeat(np.arange(self.count), self.index.shape[1])
        cells = np.full(len(owners), self.unit), (self.index.ravel(), owners)
        formula = self.formula.beside(sp.csr_array(cells, shape=(len(self.formula.offset), self.count)))
        gain = np.append(self.gain, np.ones(self.count))
        return replace(self, formula=formula, columns=np.append(self.columns, columns), gain=gain)

    def spread(self, sizes: Array, outliers: float = 0.0) -> float:
        """The typical variation between scenarios when the columns have these sizes."""
        z, scenarios = np.zeros(len(sizes)), np.arange(0, self.count, -(-self.count // 500))
        z[self.columns] = sizes[self.columns] * (1 + np.cos(np.arange(len(self.columns))) / 4) / len(self.columns)
        return self.pieces(z, scenarios).spread(sizes, outliers)

    def rescaled(self, sizes: Array, unit: float) -> "Composite":
        return replace(self, gain=self.gain * sizes[self.columns], unit=self.unit * unit)
