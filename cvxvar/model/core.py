"""The convex core of a Model: a conic program over one vector of columns."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..numerics import tolerances
from ..numerics.arrays import Array, Matrix


class Rows(NamedTuple):
    """Linear constraints `lower <= A z <= upper`, with `A` as bare CSR arrays: searches make thousands of these."""

    starts: Array
    columns: Array
    values: Array
    lower: Array
    upper: Array

    @classmethod
    def of(cls, columns: Any, block: Matrix, lower: Any, upper: Any = np.inf) -> "Rows":
        """Rows whose coefficients on `columns` are the dense or sparse `block`."""
        columns = np.asarray(columns)
        if sp.issparse(block):
            block = block.tocsr()
            starts, indices, values = block.indptr, columns[block.indices], block.data
        else:
            block = np.atleast_2d(block)
            used = block != 0
            starts = np.append(0, np.cumsum(used.sum(axis=1)))
            indices, values = np.broadcast_to(columns, block.shape)[used], block[used]
        zeros = np.zeros(block.shape[0])
        return cls(starts, indices, values, zeros + lower, zeros + upper)

    @classmethod
    def single(cls, columns: Array, value: Any, lower: Any, upper: Any = np.inf) -> "Rows":
        """One row for each of these columns, with that one entry."""
        zeros = np.zeros(len(columns))
        return cls(np.arange(len(columns) + 1), columns, zeros + value, zeros + lower, zeros + upper)

    @classmethod
    def stack(cls, parts: list["Rows"]) -> "Rows":
        if len(parts) == 1:
            return parts[0]
        starts = np.append(0, np.cumsum(np.concatenate([np.diff(part.starts) for part in parts])))
        return cls(starts, *(np.concatenate([part[field] for part in parts]) for field in range(1, 5)))

    @property
    def size(self) -> int:
        return len(self.lower)

    @property
    def owners(self) -> Array:
        """The row of each entry."""
        return np.repeat(np.arange(self.size), np.diff(self.starts))

    def plus(self, column: Any, value: Any) -> "Rows":
        """With one more entry in each row."""
        ends = self.starts[1:]
        return self._replace(
            starts=self.starts + np.arange(self.size + 1),
            columns=np.insert(self.columns, ends, column),
            values=np.insert(self.values, ends, value),
        )

    def matrix(self, width: int) -> sp.csr_array:
        return sp.csr_array((self.values, self.columns, self.starts), shape=(self.size, width))


class Cone(NamedTuple):
    """One cone, in Clarabel's conventions."""

    kind: str  # "soc", "psd", "exp", "power" or "powers"
    size: int  # its number of rows
    setting: Any = None  # the side of a PSD matrix, or the exponents of a power cone


@dataclass(frozen=True, eq=False)
class Core:
    """Minimise `z'Qz / 2 + cost @ z + constant` under bounds, rows, and `cone_matrix @ z + cone_offset` in cones."""

    cost: Array
    quadratic: sp.csr_array | None
    constant: float
    lower: Array
    upper: Array
    integer: Array
    rows: Rows
    cone_matrix: sp.csr_array | None
    cone_offset: Array
    cones: tuple[Cone, ...]

    @property
    def size(self) -> int:
        return len(self.cost)

    @property
    def linear(self) -> bool:
        return self.quadratic is None and not self.cones

    @cached_property
    def matrix(self) -> sp.csr_array:
        return self.rows.matrix(self.size)

    @cached_property
    def isolated(self) -> Array:
        """The columns that only bounds and the linear cost touch."""
        touched = np.zeros(self.size, dtype=bool)
        touched[self.rows.columns] = True
        for matrix in (self.quadratic, self.cone_matrix):
            if matrix is not None:
                touched[matrix.indices] = True
        return ~touched

    @cached_property
    def in_cones(self) -> Array:
        return np.isin(np.arange(self.size), [] if self.cone_matrix is None else self.cone_matrix.indices)

    @cached_property
    def defined(self) -> Array:
        """The columns that are in one equality alone, whose other columns are all in more."""
        rows = self.rows
        cells = np.flatnonzero((rows.lower == rows.upper)[rows.owners])
        cells = cells[np.bincount(rows.columns[cells], minlength=self.size)[rows.columns[cells]] == 1]
        return rows.columns[cells[np.bincount(rows.owners[cells], minlength=rows.size)[rows.owners[cells]] == 1]]

    def objective(self, z: Array) -> float:
        curved = 0.0 if self.quadratic is None else z @ (self.quadratic @ z) / 2
        return float(self.cost @ z + curved + self.constant)

    @cached_property
    def absolute(self) -> sp.csr_array:
        return abs(self.rows.matrix(self.size).copy())

    @cached_property
    def continuous_sizes(self) -> Array:
        """Each row's largest coefficient on a continuous column, or 1 if it has none."""
        sizes = row_max(np.abs(self.rows.values) * ~self.integer[self.rows.columns], self.rows.starts)
        return np.where(sizes > 0, sizes, 1.0)

    @cached_property
    def huge_big_m(self) -> Array:
        """The rows with a big-M so large that a solver's tolerance on an integer would switch them off."""
        if not self.integer.any():
            return np.zeros(self.rows.size, dtype=bool)
        whole = row_max(np.abs(self.rows.values) * self.integer[self.rows.columns], self.rows.starts)
        return self.continuous_sizes < tolerances.BIG_M * whole

    def row_misses(self, z: Array) -> Array:
        """Each relative to the row's own terms."""
        activity, floor = (
            self.matrix @ z,
            np.where(self.huge_big_m, self.continuous_sizes, 1.0) if self.huge_big_m.any() else 1.0,
        )
        misses = np.maximum(self.rows.lower - activity, activity - self.rows.upper)
        return misses / np.maximum(self.absolute @ np.abs(z), floor)

    def violation(self, z: Array) -> float:
        """The largest violation of a bound, row, second-order cone or integrality, each relative to its own size."""
        whole = self.rounded(z)
        misses = [np.maximum(self.lower - z, z - self.upper) / np.maximum(np.abs(z), 1), self.row_misses(whole)]
        if self.cone_matrix is not None:
            first = 0
            for cone, part in zip(self.cones, self.by_cone(self.cone_matrix @ z + self.cone_offset)):
                if cone.kind == "soc" and (miss := np.linalg.norm(part[1:]) - part[0]) > 0:
                    misses.append(np.array([miss / max(self._cone_size(first, part), 1)]))
                first += cone.size
        return float(np.concatenate([*misses, np.abs(z - whole)]).max(initial=0.0))

    def _cone_size(self, first: int, part: Array) -> float:
        """Its first entry. A bound on squares adds itself to two entries, and counts by what is left of them.

        Otherwise a bound of 1e8 could be missed by a fifth, which a difference of squares would turn into a false gain.
        """
        assert self.cone_matrix is not None
        if part[0] > 10 and len(part) > 2:
            top, second = np.abs(self.cone_matrix[[first, first + 1]].toarray())
            if top.any() and np.allclose(top, second, rtol=tolerances.ROUNDING, atol=0):
                return abs(part[0] - abs(part[1]))
        return abs(part[0])

    def rounded(self, z: Array) -> Array:
        return np.where(self.integer, np.round(z), z)

    def by_cone(self, values: Array) -> list[Array]:
        return np.split(values, np.cumsum([cone.size for cone in self.cones])[:-1])

    def with_columns(self, count: int, lower: Any = -np.inf, upper: Any = np.inf, cost: Any = 0.0) -> "Core":
        """With `count` more continuous columns at the end."""
        size, zeros = self.size + count, np.zeros(count)
        return replace(
            self,
            cost=np.append(self.cost, zeros + cost),
            lower=np.append(self.lower, zeros + lower),
            upper=np.append(self.upper, zeros + upper),
            integer=np.append(self.integer, zeros.astype(bool)),
            quadratic=_padded(self.quadratic, size, count),
            cone_matrix=_padded(self.cone_matrix, size, 0),
        )

    def with_rows(self, *rows: Rows) -> "Core":
        return replace(self, rows=Rows.stack([self.rows, *rows]))

    def with_cones(self, columns: Array, block: Matrix, offset: Array, count: int = 1) -> "Core":
        """With `block @ z[columns] + offset` in so many second-order cones of one size."""
        matrix = Rows.of(columns, block, 0.0).matrix(self.size)
        return replace(
            self,
            cone_matrix=matrix if self.cone_matrix is None else sp.csr_array(sp.vstack([self.cone_matrix, matrix])),
            cone_offset=np.append(self.cone_offset, offset),
            cones=(*self.cones, *[Cone("soc", len(offset) // count)] * count),
        )

    def with_bounds(self, columns: Any, lower: Any = None, upper: Any = None) -> "Core":
        """With these bounds in place of the columns' own."""
        new_lower, new_upper = self.lower.copy(), self.upper.copy()
        if lower is not None:
            new_lower[columns] = lower
        if upper is not None:
            new_upper[columns] = upper
        return replace(self, lower=new_lower, upper=new_upper)

    def with_cost(self, cost: Array) -> "Core":
        """With a linear objective in place of the whole objective."""
        return replace(self, cost=cost, quadratic=None, constant=0.0)

    def with_linear(self, cost: Array) -> "Core":
        """With this added to the objective."""
        return replace(self, cost=self.cost + cost)

    def without_cones(self) -> "Core":
        return replace(self, cone_matrix=None, cone_offset=np.zeros(0), cones=())

    def relaxed(self) -> "Core":
        return replace(self, integer=np.zeros(self.size, dtype=bool))


def row_max(values: Array, starts: Array) -> Array:
    """The largest of each row's values, which are not negative; 0 for a row without any."""
    result = np.zeros(len(starts) - 1)
    if (filled := np.flatnonzero(np.diff(starts))).size:
        result[filled] = np.maximum.reduceat(values[: starts[-1]], starts[filled])
    return result


def _padded(matrix: sp.csr_array | None, width: int, more_rows: int) -> sp.csr_array | None:
    if matrix is None:
        return None
    starts = np.append(matrix.indptr, np.full(more_rows, matrix.indptr[-1]))
    return sp.csr_array((matrix.data, matrix.indices, starts), shape=(matrix.shape[0] + more_rows, width))
