"""Reads `x = F y + c` off an expression tree, so that the scenario matrix `F` never meets cvxpy's compiler."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.unary_operators import NegExpression

from ..numerics.arrays import Array, Matrix, dense, require_finite

# Atoms that only move or repeat entries. By name, because the set differs between cvxpy's releases.
_REARRANGING = {"reshape", "transpose", "index", "special_index", "Promote", "broadcast_to", "Hstack", "Vstack"}
_MANY = 32  # variables of a number that all scenarios share, from which it gets a column: that weakens some proofs


class Part(NamedTuple):
    """`sign * matrix() @ source`, flattened in C order. Without a source, `matrix()` is a constant vector.

    The matrix is computed at each solve, since it may depend on Parameters.
    """

    source: cp.Expression | None
    matrix: Callable[[], Matrix]
    sign: float = 1.0

    def then(self, step: Callable[[Matrix], Matrix]) -> "Part":
        return self._replace(matrix=lambda: step(self.matrix()))


def parts_of(x: cp.Expression) -> list[Part]:
    """Parts that sum to `x`. What has no matrix to read off is a source of its own, under an identity."""
    if x.is_constant():
        return [Part(None, lambda: dense(x.value).ravel())]
    if isinstance(x, NegExpression):
        return [part._replace(sign=-part.sign) for part in parts_of(x.args[0])]
    if isinstance(x, AddExpression):
        return [part for arg in x.args for part in _broadcast(arg, x.shape)]
    if isinstance(x, multiply | DivExpression):
        if x.args[1].is_constant() or (isinstance(x, multiply) and x.args[0].is_constant()):
            return _scaled(x)
    elif isinstance(x, MulExpression) and x.ndim <= 2 and any(arg.is_constant() for arg in x.args):
        return _expanded(_product(*x.args))
    elif type(x).__name__ == "cumsum" and x.ndim == 1 and is_long(x) and x.is_affine():
        return [part.then(lambda matrix: np.cumsum(dense(matrix), axis=0)) for part in parts_of(x.args[0])]
    elif type(x).__name__ in _REARRANGING:
        return _rearranged(x)
    elif (summed := _summed(x)) is not None:
        return _expanded(summed)
    return [Part(x, lambda: sp.identity(x.size, format="csr") if x.size > 1 else np.ones((1, 1)))]


def is_long(x: cp.Expression) -> bool:
    """Whether it has more entries than its variables, so that columns for them would make the model larger."""
    return x.size > 2 * sum(variable.size for variable in x.variables()) > 0


def _is_summary(x: cp.Expression | None) -> bool:
    """Whether it is one affine number of many variables, which as a source needs one column for all of them."""
    return x is not None and x.size == 1 and x.is_affine() and sum(v.size for v in x.variables()) > _MANY


def compact(parts: list[Part]) -> list[Part]:
    """With each such number replaced by its own parts where other parts read its variables anyway."""
    long = (part.source for part in parts if part.source is not None and not _is_summary(part.source))
    read = {variable.id for source in long for variable in source.variables()}

    def opened(part: Part) -> list[Part]:
        if (source := part.source) is None or not _is_summary(source) or {v.id for v in source.variables()} - read:
            return [part]
        inner = (each.then(lambda matrix: part.matrix() @ matrix) for each in parts_of(source))
        return [each._replace(sign=each.sign * part.sign) for each in inner]

    return [each for part in parts for each in opened(part)]


def _expanded(part: Part) -> list[Part]:
    """With a long source replaced by its own parts."""
    if part.source is None or not is_long(part.source):
        return [part]
    return [inner.then(lambda matrix: part.matrix() @ matrix) for inner in parts_of(part.source)]


def _summed(x: cp.Expression) -> Part | None:
    """A sum or a 1-norm along one axis of a long expression."""
    name, axis = type(x).__name__, getattr(x, "axis", None)
    if name not in ("Sum", "norm1") or not isinstance(axis, int) or not is_long(x.args[0]) or x.args[0].is_complex():
        return None
    terms = x.args[0] if name == "Sum" else cp.abs(x.args[0])
    groups = np.moveaxis(np.arange(terms.size).reshape(terms.shape), axis, -1).ravel()
    starts = np.arange(0, terms.size + 1, terms.size // x.size)
    return Part(terms, lambda: sp.csr_array((np.ones(terms.size), groups, starts), shape=(x.size, terms.size)))


def assemble(parts: list[Part], sources: list[cp.Expression], size: int) -> tuple[Matrix, Array, Array]:
    """The matrix on the stacked sources, the signs of its columns, and the constant vector."""
    offset, blocks, signs = np.zeros(size), [], []
    for part in parts:
        if part.source is None:
            offset += part.sign * part.matrix()
    for source in sources:
        absent = Part(source, partial(sp.csr_array, (size, source.size)))
        first, *others = [part for part in parts if part.source is source] or [absent]
        block = first.matrix()
        for other in others:
            block = block + other.matrix() * (other.sign * first.sign)
        blocks.append(sp.csr_array(block) if sp.issparse(block) else np.asarray(block))
        signs.append(np.full(source.size, first.sign))
    if len(blocks) == 1:
        matrix = blocks[0]
    elif any(sp.issparse(block) for block in blocks):
        matrix = sp.csr_array(sp.hstack([sp.csr_array(block) for block in blocks]))
    else:
        matrix = np.hstack([np.zeros((size, 0)), *blocks])
    require_finite(matrix, "The scenarios")
    require_finite(offset, "The scenarios")
    return matrix, np.concatenate([np.zeros(0), *signs]), offset


def interleaved(expressions: list[cp.Expression]) -> list[Part]:
    """The parts of several expressions side by side, with each scenario's entries together."""
    count = expressions[0].shape[0]
    return _gathered(expressions, lambda positions: np.hstack([block.reshape(count, -1) for block in positions]))


def _product(left: cp.Expression, right: cp.Expression) -> Part:
    """A constant times an expression, or the reverse."""
    if left.is_constant():
        columns = right.shape[1] if right.ndim == 2 else 1
        if columns == 1:
            return Part(right, lambda: _table(left.value))
        return Part(right, lambda: sp.kron(_table(left.value), sp.identity(columns), format="csr"))
    rows = left.shape[0] if left.ndim == 2 else 1
    if rows == 1:
        return Part(left, lambda: _table(right.value.T))
    return Part(left, lambda: sp.kron(sp.identity(rows), _table(right.value.T), format="csr"))


def _table(value: Matrix) -> Matrix:
    return sp.csr_array(value) if sp.issparse(value) else np.atleast_2d(value)


def _scaled(x: cp.Expression) -> list[Part]:
    inner, factor = x.args if x.args[1].is_constant() else x.args[::-1]

    def scale(matrix: Matrix) -> Matrix:
        factors = np.broadcast_to(dense(factor.value), x.shape).ravel()
        factors = 1 / factors if isinstance(x, DivExpression) else factors
        return sp.diags(factors) @ matrix if sp.issparse(matrix) else (matrix.T * factors).T

    return [part.then(scale) for part in _broadcast(inner, x.shape)]


def _broadcast(x: cp.Expression, shape: tuple[int, ...]) -> list[Part]:
    return _gathered([x], lambda positions: np.broadcast_to(positions[0], shape))


def _rearranged(x: cp.Expression) -> list[Part]:
    return _gathered(x.args, x.numeric)


def _gathered(args: list[cp.Expression], rearrange: Callable[[list[Array]], Array]) -> list[Part]:
    """The parts of a rearrangement of the arguments' entries, found by rearranging their positions."""
    starts = np.cumsum([0, *(arg.size for arg in args)])
    positions = [np.arange(start, start + arg.size).reshape(arg.shape) for start, arg in zip(starts, args)]
    origin = np.asarray(rearrange(positions)).ravel().astype(np.int64)
    if len(args) == 1 and np.array_equal(origin, positions[0].ravel()):
        return parts_of(args[0])
    parts = []
    for start, arg in zip(starts, args):
        rows = np.flatnonzero((origin >= start) & (origin < start + arg.size))
        picker = sp.csr_array((np.ones(len(rows)), (rows, origin[rows] - start)), shape=(len(origin), arg.size))
        short = len(origin) > 1 and _is_summary(arg)
        inner = [Part(arg, lambda: np.ones((1, 1)))] if short else parts_of(arg)
        parts += [part.then(picker.__matmul__) for part in inner]
    return parts
