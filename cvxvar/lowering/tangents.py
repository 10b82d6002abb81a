"""Values and tangents of cvxpy's atoms, as functions of one flat vector."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, islice, product
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.atoms.quad_form import QuadForm

from ..atoms.text import describe
from ..cvxpy_private import frozen, gradients_of
from ..errors import ModelError
from ..model.operations import RunningMaximum
from ..numerics.arrays import Array, Matrix, dense, root_of
from ..numerics.distribution import tail_fillings
from ..terms.reverse_convex import ConvexFunction
from ..terms.squares import Squares
from .formulas import exponent

_REDUCTIONS = {"max", "min", "norm1", "norm_inf", "Pnorm", "PnormApprox", "log_sum_exp"}  # each along an axis
_VERTICES = 4096  # kept per kink while several kinks are combined; searches stop long before


def function_of(atom: Atom, args: list[cp.Expression], sign: float) -> ConvexFunction:
    """`sign * atom` as a function of the entries of its arguments that are not constant, in C order.

    It keeps the values that the Parameters have now.
    """
    atom, fixed = frozen(atom), [dense(arg.value).copy() if arg.is_constant() else None for arg in args]
    shapes = [arg.shape for arg in args]
    name = type(atom).__name__
    if (squares := _as_squares(AtomFunction(atom, fixed, shapes, sign))) is not None:
        return squares
    if name in ("abs", "norm1", "norm_inf", "max", "min", "maximum", "minimum", "sum_largest"):
        return Polyhedral(atom, fixed, shapes, sign)
    if name in ("Pnorm", "PnormApprox"):
        return PNorm(atom, fixed, shapes, sign)
    return AtomFunction(atom, fixed, shapes, sign)


def _as_squares(function: "AtomFunction") -> Squares | None:
    atom, (first, *others), size = function.atom, function.fixed, int(np.prod(function.shapes[0]))
    name, owners = type(atom).__name__, np.repeat(np.arange(atom.size), size // atom.size)
    if first is not None or any(value is None for value in others):
        return None
    if isinstance(atom, QuadForm):
        return Squares(factor := root_of(function.sign * np.asarray(others[0])), np.zeros(len(factor), dtype=int))
    if exponent(atom) == 2:
        return Squares(sp.csr_array(sp.identity(size)), owners)
    if name == "quad_over_lin" or (name in ("Pnorm", "PnormApprox") and atom.p == 2):
        order = function.grouped(np.arange(size).reshape(function.shapes[0])).ravel()
        weight = float(np.asarray(others[0]).sum()) ** -0.5 if others else 1.0
        return Squares(sp.csr_array((np.full(size, weight), order, np.arange(size + 1))), owners, not others)
    return None


@dataclass(eq=False)
class AtomFunction:
    """Any atom, through cvxpy's own gradients."""

    atom: Atom
    fixed: list[Array | None]
    shapes: list[tuple[int, ...]]
    sign: float

    def arguments(self, y: Array) -> list[Array]:
        args, start = [], 0
        for value, shape in zip(self.fixed, self.shapes):
            size = int(np.prod(shape)) if value is None else 0
            args.append(y[start : start + size].reshape(shape) if value is None else value)
            start += size
        return args

    def value(self, y: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.sign * np.ravel(self.atom.numeric(self.arguments(y))).astype(float)

    def typical(self, sizes: Array) -> Array:
        pattern = sizes * (0.75 + 0.25 * np.cos(np.arange(len(sizes))))  # no atom is blind to uneven entries
        values = np.abs([self.value(pattern * share) for share in (1, 0.5)])
        values = np.where(values < 1e30, values, 0.0).max(axis=0)
        return np.where(values > 0, values, values.max())

    def slopes(self, y: Array, tie: float) -> Iterator[Matrix]:
        if type(self.atom).__name__ == "cummax":  # for which cvxpy's gradient fails
            yield self.sign * RunningMaximum(self.shapes[0], self.atom.axis or 0).slopes([y])[0]
            return
        try:
            with np.errstate(all="ignore"):
                gradients = gradients_of(self.atom, self.arguments(y))
        except NotImplementedError as error:
            raise ModelError(f"cvxpy has no gradient for {describe(self.atom)}. Write it with other atoms.") from error
        if isinstance(self.atom, Elementwise) and len(gradients) == 1 and sp.issparse(gradients[0]):
            diagonal, places = gradients[0].diagonal()[_fortran_positions(self.atom.shape)], np.arange(len(y) + 1)
            if np.isfinite(diagonal).all():
                yield sp.csr_array((self.sign * diagonal, places[:-1], places))
            return
        blocks = []
        for position, (value, shape) in enumerate(zip(self.fixed, self.shapes)):
            if value is None:
                if position >= len(gradients) or gradients[position] is None:
                    return
                block = sp.csr_array(
                    gradients[position] if sp.issparse(gradients[position]) else np.atleast_2d(gradients[position])
                )
                block = block.reshape((int(np.prod(shape)), self.atom.size)).tocsr()
                if len(shape) > 1 or self.atom.ndim > 1:
                    block = block[_fortran_positions(shape)][:, _fortran_positions(self.atom.shape)]
                blocks.append(block.T)
        jacobian = sp.csr_array(sp.hstack(blocks) if len(blocks) > 1 else blocks[0])
        if np.isfinite(jacobian.data).all():
            yield self.sign * jacobian

    def arguments_of_entries(self) -> list[Array]:
        """For each entry of the value, the positions in `y` that it may depend on."""
        sizes = [int(np.prod(shape)) if value is None else 0 for value, shape in zip(self.fixed, self.shapes)]
        starts = np.cumsum([0, *sizes])
        layouts = [
            start + np.arange(size).reshape(shape) for start, size, shape in zip(starts, sizes, self.shapes) if size
        ]
        if isinstance(self.atom, Elementwise):
            return list(np.column_stack([np.broadcast_to(layout, self.atom.shape).ravel() for layout in layouts]))
        if len(layouts) == 1 and type(self.atom).__name__ in _REDUCTIONS:
            return list(self.grouped(layouts[0]))
        return [np.arange(starts[-1])] * self.atom.size

    def grouped(self, positions: Array) -> Array:
        """The positions of an argument's entries, with one row for each entry of a reduction along an axis."""
        axis = getattr(self.atom, "axis", None)
        if axis is not None:
            positions = np.moveaxis(positions, axis, range(-np.size(axis), 0))
        return positions.reshape(self.atom.size, -1)


class PNorm(AtomFunction):
    """At zero it takes the diagonal's gradient. cvxpy has none there, and release 1.6 none at all unless p is 2."""

    def slopes(self, y: Array, tie: float) -> Iterator[Matrix]:
        groups = self.grouped(np.arange(len(y)).reshape(self.shapes[0]))
        entries = np.where(y[groups].any(axis=1, keepdims=True), y[groups], 1.0)
        p = float(self.atom.p)
        if p < 1 and entries.min() <= 0:
            return
        shares = np.abs(entries) / np.linalg.norm(entries, p, axis=1, keepdims=True)
        slopes = self.sign * np.sign(entries) * shares ** (p - 1)
        if len(groups) == 1:
            yield slopes
        else:
            starts = groups.shape[1] * np.arange(len(groups) + 1)
            yield sp.csr_array((slopes.ravel(), groups.ravel(), starts), shape=(len(groups), len(y)))


class Polyhedral(AtomFunction):
    """Atoms that sum, over groups, the largest few of some signed entries. Each choice among ties is a vertex."""

    def slopes(self, y: Array, tie: float) -> Iterator[Matrix]:
        entries = np.concatenate([y, *(value.ravel() for value in self.fixed if value is not None)])
        positions, signs, outputs = self._candidates(len(y))
        values, count = signs * entries[positions], float(getattr(self.atom, "k", 1))
        ranks = np.argsort(np.argsort(-values, axis=1, kind="stable"), axis=1)
        chosen = np.clip(count - ranks, 0, 1)

        def jacobian(weights: Array) -> Matrix:
            used = (weights > 0) & (positions < len(y))
            cells = (outputs[np.nonzero(used)[0]], positions[used])
            return sp.csr_array(((weights * signs)[used], cells), shape=(self.atom.size, len(y)))

        yield jacobian(chosen)
        edge = np.where(chosen > 0, values, np.inf).min(axis=1, keepdims=True)
        others = {}
        for group in np.flatnonzero((np.abs(values - edge) <= tie).sum(axis=1) > 1):
            fillings = tail_fillings(-values[group], np.ones(values.shape[1]), min(count, values.shape[1]), tie)
            if found := [f for f in islice(fillings, _VERTICES) if not np.array_equal(f, chosen[group])]:
                others[group] = found
        for changes in range(1, len(others) + 1):
            for groups in combinations(others, changes):
                for choice in product(*(others[group] for group in groups)):
                    weights = chosen.copy()
                    weights[list(groups)] = choice
                    yield jacobian(weights)

    def _candidates(self, varying: int) -> tuple[Array, Any, Array]:
        """Per group: the candidates' positions among the entries, their signs, and the output that it adds to."""
        name, layouts, starts = type(self.atom).__name__, [], [0, varying]
        for value, shape in zip(self.fixed, self.shapes):
            size, kind = int(np.prod(shape)), int(value is not None)
            layouts.append(starts[kind] + np.arange(size).reshape(shape))
            starts[kind] += size
        outputs = np.arange(self.atom.size)
        if name in ("abs", "maximum", "minimum"):
            positions = np.column_stack([np.broadcast_to(layout, self.atom.shape).ravel() for layout in layouts])
        else:
            positions = self.grouped(layouts[0])
        if name == "norm1":
            positions, outputs = positions.reshape(-1, 1), np.repeat(outputs, positions.shape[1])
        if name in ("abs", "norm1", "norm_inf"):
            return np.hstack([positions, positions]), np.repeat([1.0, -1.0], positions.shape[1]), outputs
        return positions, self.sign, outputs


def _fortran_positions(shape: tuple[int, ...]) -> Array:
    """For each entry in C order, its position in Fortran order, which cvxpy's gradients use."""
    return np.arange(int(np.prod(shape))).reshape(shape, order="F").ravel()
