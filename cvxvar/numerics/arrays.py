"""Array types, and the conversion of users' data to checked arrays."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..errors import InputError
from . import tolerances

Array: TypeAlias = np.ndarray[Any, Any]
Matrix: TypeAlias = Any  # a NumPy array or a SciPy sparse array


def as_floats(data: Any, name: str) -> Array:
    """A float64 array from lists, arrays, sparse arrays or pandas objects. Missing entries become NaN."""
    if hasattr(data, "variables") and hasattr(data, "is_constant"):
        raise InputError(f"{name} must be constant numbers, not a cvxpy variable or expression. Pass its .value.")
    if (
        is_labelled(data)
        and data.ndim == 2
        and (odd := [c for c, kind in data.dtypes.items() if kind.kind in "MmU" or str(kind) in ("str", "string")])
    ):
        raise InputError(
            f"{name} must be real numbers, but the column {odd[0]!r} holds dates or labels. "
            f"Move it to the index: set_index({odd[0]!r})."
        )
    try:
        if sp.issparse(data):
            data = data.toarray()
        elif is_labelled(data):
            data = data.to_numpy(dtype=float, na_value=np.nan)
        if np.iscomplexobj(data):
            raise TypeError("they are complex")
        return np.asarray(data, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be real numbers ({error}). Move dates and labels to the index, or drop them."
        ) from error


def is_labelled(data: Any) -> bool:
    """Whether this is a pandas Series or DataFrame, without importing pandas."""
    return hasattr(data, "iloc") and hasattr(data, "index")


def by_label(values: Any, columns: Any, name: str) -> Any:
    """A labelled vector in the order of these columns, if there are any. Labels that only count keep their order."""
    if columns is None or not is_labelled(values) or values.index.equals(columns):
        return values
    if set(values.index) == set(columns):
        return values.loc[columns]
    if list(values.index) != list(range(len(columns))):
        raise InputError(f"The labels of {name} differ from the columns of the returns. Match them, or pass an array.")
    return values


def dense(matrix: Matrix) -> Array:
    return matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix)


def embedded(block: Array, columns: Array, size: int) -> sp.csr_array:
    """The square matrix of this size that holds the block at these rows and columns."""
    cells = (np.repeat(columns, len(columns)), np.tile(columns, len(columns)))
    return sp.csr_array((block.ravel(), cells), shape=(size, size))


def root_of(matrix: Array) -> Array:
    """A matrix whose transpose times itself is this positive semidefinite one, with at least one row."""
    matrix = np.atleast_2d(matrix + matrix.T) / 2
    try:
        return np.linalg.cholesky(matrix).T
    except np.linalg.LinAlgError:  # it is singular
        values, vectors = np.linalg.eigh(matrix)
        used = values >= min(tolerances.ROUNDING * values[-1], values[-1])
        return (vectors[:, used] * np.sqrt(np.maximum(values[used], 0))).T


def require_finite(data: Matrix, name: str, labels: Any = None) -> None:
    """Raise on NaN or infinity, naming the first row that has one, or the column that has most."""
    if np.isfinite(data.data if sp.issparse(data) else data).all():
        return
    if sp.issparse(data):
        entries = sp.coo_array(data)
        row = entries.row[~np.isfinite(entries.data)].min()
    else:
        row, gaps = np.argwhere(~np.isfinite(np.atleast_1d(data)))[0, 0], (~np.isfinite(data)).sum(axis=0)
        if np.ndim(data) == 2 and gaps.max() > gaps.min() + 1:
            column = f"column {gaps.argmax() if labels is None else labels[gaps.argmax()]}"
            raise InputError(
                f"{name} hold NaN or infinite values, first in row {row}, and in {gaps.max()} of the {len(data)} rows "
                f"of {column}. Drop or fill that column, or keep only the rows in which all columns have a value."
            )
    raise InputError(
        f"{name} hold NaN or infinite values, first in row {row}. "
        "The usual cause is pct_change() without dropna(): drop or fill such rows."
    )


def scenario_table(data: Any, name: str) -> Array:
    """A finite, non-empty array with one row per scenario. A vector is one column."""
    table = as_floats(data, name)
    if table.ndim == 1:
        table = table[:, None]
    if table.ndim != 2 or table.size == 0:
        raise InputError(f"{name} must have one row per scenario and one column per asset, not shape {table.shape}.")
    require_finite(table, name, getattr(data, "columns", None))
    return table


def power_of_two(sizes: Array) -> Array:
    """Scaling by these adds no rounding error. Zero becomes 1."""
    return np.exp2(np.round(np.log2(np.where(sizes > 0, sizes, 1.0))))


def padded(z: Array, size: int) -> Array:
    """A point of a related model, cut or filled with zeros to this many columns."""
    return z[:size] if len(z) >= size else np.append(z, np.zeros(size - len(z)))


def smallest(values: Array, among: Array, count: int) -> Array:
    """The `count` indices of `among` with the smallest values."""
    return among if len(among) <= count else among[np.argpartition(values[among], count)[:count]]


def solved(matrix: Matrix, sides: Array) -> Array:
    """The solution of a sparse square system. SciPy 1.11 factorises only with 32-bit indices."""
    matrix = sp.csc_matrix(matrix)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.intc), matrix.indptr.astype(np.intc)
    return splu(matrix).solve(sides)
