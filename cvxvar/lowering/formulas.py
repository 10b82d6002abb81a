"""Reads outcomes that are not affine off the expression tree, so that they need no variable for each scenario."""

from collections.abc import Iterator
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ..model.composite import Formula, Operation
from ..model.operations import Extreme, Length, RunningMaximum
from ..numerics.arrays import Array, Matrix, require_finite
from .scenarios import Part, assemble, compact, is_long, parts_of

_MOST_PIECES = 64  # per entry, for all to be written out: that allows a MILP proof, and multiplies the memory
_LARGEST_TABLE = 3e7  # coefficients of all those pieces, with the same trade


class Tree(NamedTuple):
    """A vector of this size: parts that are read off as matrices, plus parts whose source is an operation on trees."""

    size: int
    plain: list[Part]
    calls: list[tuple[Part, Operation, list["Tree"]]]

    @classmethod
    def of(cls, parts: list[Part], size: int) -> "Tree":
        plain, calls = [], []
        for part in compact(parts):
            source = part.source
            if source is None or source.is_affine() or (operation := _operation(source)) is None:
                plain.append(part)
            else:
                calls.append((part, operation, [cls.of(parts_of(arg), arg.size) for arg in source.args]))
        return cls(size, plain, calls)

    def sources(self) -> Iterator[cp.Expression]:
        yield from (part.source for part in self.plain if part.source is not None)
        for _, _, arguments in self.calls:
            for argument in arguments:
                yield from argument.sources()

    def formula(self, sources: list[cp.Expression]) -> Formula:
        """On the stacked sources, at the Parameters' current values."""
        matrix, signs, offset = assemble(self.plain, sources, self.size)
        matrix = sp.csr_array(matrix @ sp.diags(signs)) if sp.issparse(matrix) else matrix * signs
        calls = []
        for part, operation, arguments in self.calls:
            weights = sp.csr_array(part.matrix() * part.sign)
            require_finite(weights, "The scenarios")
            calls.append((weights, operation, tuple(argument.formula(sources) for argument in arguments)))
        return Formula(matrix, offset, tuple(calls))


def exponent(atom: cp.Expression) -> float | None:
    """Of a power with a fixed one. The atom's name differs between cvxpy's releases."""
    if not type(atom).__name__.lower().startswith("power") or isinstance(atom.p, cp.Parameter):
        return None
    return float(getattr(atom.p, "value", atom.p))


def _operation(atom: cp.Expression) -> Operation | None:
    """None if it has no formula here, or is so short that a few more columns stand for it better."""
    name, sizes = type(atom).__name__.lower(), [arg.size for arg in atom.args]
    if not any(map(is_long, atom.args)) or any(arg.is_complex() for arg in atom.args):
        return None
    positions = np.arange(sizes[0]).reshape(atom.args[0].shape)
    axis = getattr(atom, "axis", None)
    if name in ("maximum", "minimum"):
        each = [np.arange(end - arg.size, end).reshape(arg.shape) for arg, end in zip(atom.args, np.cumsum(sizes))]
        groups = np.column_stack([np.broadcast_to(block, atom.shape).ravel() for block in each])
        return Extreme(groups, np.ones(len(each)), 1.0 if name == "maximum" else -1.0)
    if name == "cummax":
        return RunningMaximum(positions.shape, 0 if axis is None else axis) if positions.ndim else None
    if name == "abs":
        return Extreme(np.repeat(positions.reshape(-1, 1), 2, axis=1), np.array([1.0, -1.0]), 1.0)
    if exponent(atom) == 2:
        return Length(positions.reshape(-1, 1), 2.0)
    if not isinstance(axis, int):
        return None
    groups = np.moveaxis(positions, axis, -1).reshape(atom.size, -1)
    if name in ("max", "min"):
        return Extreme(groups, np.ones(groups.shape[1]), 1.0 if name == "max" else -1.0)
    if name == "norm_inf":
        return Extreme(np.tile(groups, 2), np.repeat([1.0, -1.0], groups.shape[1]), 1.0)
    return Length(groups, 1.0) if name.startswith("pnorm") and atom.p == 2 else None


def written_out(formula: Formula) -> tuple[Matrix, Array, int] | None:
    """All affine pieces of each entry, one entry after the other, and their number. None if they are too many."""
    matrix, offset, width, size = formula.matrix, formula.offset, 1, len(formula.offset)
    for weights, operation, arguments in formula.calls:
        inner = _pieces(operation, arguments) if isinstance(operation, Extreme) else None
        if inner is None or np.diff(weights.indptr).max() > 1:
            return None
        block, constants, count = inner
        if width * count > _MOST_PIECES or size * width * count * matrix.shape[1] > _LARGEST_TABLE:
            return None
        spread = sp.csr_array(sp.kron(weights, sp.identity(count)))
        entry, old, new = np.indices((size, width, count)).reshape(3, -1)
        own, added = entry * width + old, entry * count + new
        matrix, offset = _sum(matrix[own], (spread @ block)[added]), offset[own] + (spread @ constants)[added]
        width *= count
    return matrix, offset, width


def _pieces(operation: Extreme, arguments: tuple[Formula, ...]) -> tuple[Matrix, Array, int] | None:
    written = [each for argument in arguments if (each := written_out(argument)) is not None]
    width = max((each[2] for each in written), default=1)
    if len(written) < len(arguments) or (width > 1 and operation.signs.min() < 0):
        return None
    if operation.groups.size * width * arguments[0].matrix.shape[1] > _LARGEST_TABLE:
        return None
    # Arguments with fewer pieces repeat theirs.
    rows = [
        (np.arange(0, len(offset), count)[:, None] + np.arange(width) % count).ravel() for _, offset, count in written
    ]
    blocks = [each[0][index] for each, index in zip(written, rows)]
    block = (
        sp.vstack([sp.csr_array(each) for each in blocks], "csr")
        if any(map(sp.issparse, blocks))
        else np.vstack(blocks)
    )
    offset = np.concatenate([each[1][index] for each, index in zip(written, rows)])
    index = (operation.groups[:, :, None] * width + np.arange(width)).ravel()
    signs = np.tile(np.repeat(operation.signs, width), len(operation.groups))
    return sp.diags(signs) @ block[index], signs * offset[index], operation.groups.shape[1] * width


def _sum(a: Matrix, b: Matrix) -> Matrix:
    total = a + b
    if not sp.issparse(total):
        return np.asarray(total)
    return total.toarray() if total.nnz > 0.3 * np.prod(total.shape) else sp.csr_array(total)
