"""Finds the size of each column and row, so that the Model is the same whatever the user's units."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..arrays import Array
from ..model.core import Core
from ..model.curves import Curve
from ..model.outcomes import Transported
from ..model.robust import Ambiguous
from ..model.terms import Hinge, Share


class Scales(NamedTuple):
    """Original = scale * scaled, for columns, rows, cone rows and the objective."""

    columns: Array
    rows: Array
    cones: Array
    objective: float


def scaled(core: Core, terms: list[Any], decisions: Array) -> tuple[Core, list[Any], Scales]:
    sizes = column_sizes(core, terms, decisions)
    values = core.rows.values * sizes[core.rows.columns]
    row_sizes = _power_of_two(_row_max(np.abs(values), core.rows.starts))
    rows = core.rows._replace(
        values=values / np.repeat(row_sizes, np.diff(core.rows.starts)),
        lower=core.rows.lower / row_sizes,
        upper=core.rows.upper / row_sizes,
    )
    cone_matrix, cone_sizes, quadratic = None, np.ones(0), None
    if core.cone_matrix is not None:  # the rows of a cone must share their scale
        cone_matrix = core.cone_matrix @ sp.diags(sizes)
        each = np.maximum(_row_max(np.abs(cone_matrix.data), cone_matrix.indptr), np.abs(core.cone_offset))
        lengths = [cone.size for cone in core.cones]
        cone_sizes = np.repeat(_power_of_two(_row_max(each, np.cumsum([0, *lengths]))), lengths)
        cone_matrix = sp.csr_array(sp.diags(1 / cone_sizes) @ cone_matrix)
    largest = np.abs(core.cost * sizes).max(initial=0.0)
    if core.quadratic is not None:
        quadratic = sp.csr_array(sp.diags(sizes) @ core.quadratic @ sp.diags(sizes))
        largest = max(largest, np.abs(quadratic.data).max())
    unit = float(_power_of_two(np.array(largest)))
    new = replace(
        core,
        cost=core.cost * sizes / unit,
        quadratic=None if quadratic is None else quadratic / unit,
        constant=core.constant / unit,
        lower=core.lower / sizes,
        upper=core.upper / sizes,
        rows=rows,
        cone_matrix=cone_matrix,
        cone_offset=core.cone_offset / cone_sizes,
    )
    return new, [_scaled_term(term, sizes) for term in terms], Scales(sizes, row_sizes, cone_sizes, unit)


def column_sizes(core: Core, terms: list[Any], decisions: Array) -> Array:
    """Sizes spread outwards from the most telling evidence: budgets, then the terms, then rows, then limits."""
    graph = _Graph(core, decisions)
    sizes, guessed = graph.spread(terms, 1.0)
    if guessed:  # nothing pinned the user's variables, so let the right-hand sides set their common size
        typical = graph.typical_limit(sizes)
        if not 1e-2 < typical < 1e2:
            sizes, _ = graph.spread(terms, typical)
    return sizes


class _Graph:
    """Rows, cones and bounds as entries (row, column, coefficient), with each row's right-hand side."""

    def __init__(self, core: Core, decisions: Array) -> None:
        self.core, self.own = core, np.isin(np.arange(core.size), decisions)
        bounded = np.flatnonzero(_limit(core.lower, core.upper))
        count = core.rows.size
        rows = [np.repeat(np.arange(count), np.diff(core.rows.starts)), count + np.arange(len(bounded))]
        columns, values = [core.rows.columns, bounded], [np.abs(core.rows.values), np.ones(len(bounded))]
        limits = [_limit(core.rows.lower, core.rows.upper), _limit(core.lower, core.upper)[bounded]]
        if core.cone_matrix is not None:
            lengths = [cone.size for cone in core.cones]
            owner = count + len(bounded) + np.repeat(np.arange(len(lengths)), lengths)
            rows.append(np.repeat(owner, np.diff(core.cone_matrix.indptr)))
            columns.append(core.cone_matrix.indices)
            values.append(np.abs(core.cone_matrix.data))
            limits.append(_row_max(np.abs(core.cone_offset), np.cumsum([0, *lengths])))
        self.rows, self.columns, self.values, self.limits = map(np.concatenate, (rows, columns, values, limits))
        self.equal = np.zeros(len(self.limits), dtype=bool)
        self.equal[:count] = core.rows.lower == core.rows.upper
        self.plain = self._by_row(~self.own[self.columns]) == 0  # rows of the user's variables alone

    def spread(self, terms: list[Any], default: float) -> tuple[Array, bool]:
        sizes, waiting, guessed = np.where(self.core.integer, 1.0, 0.0), list(terms), False
        self._infer(sizes, self.limits * (self.equal & self.plain))
        while True:
            while ready := [term for term in waiting if sizes[_inputs(term)].all()]:
                for term in ready:
                    waiting.remove(term)
                    _size_outputs(term, sizes)
            if sizes.all():
                return sizes, guessed
            outputs = np.concatenate([np.zeros(0, dtype=int), *(_outputs(term) for term in waiting)])
            known = self._by_row(self.values * sizes[self.columns])
            if self._infer(sizes, np.where(known > 0, np.maximum(known, self.limits * self.equal), 0), outputs):
                continue
            if self._infer(sizes, self.limits * self.plain):
                continue
            unknown = (sizes == 0) & self.own
            guessed |= bool(unknown.any())
            sizes[unknown if unknown.any() else sizes == 0] = _power_of_two(np.array(default))

    def typical_limit(self, sizes: Array) -> float:
        known = self._by_row(self.values * sizes[self.columns])
        telling = (self.limits > 0) & (known > 0)
        return float(np.median(self.limits[telling] / known[telling])) if telling.any() else 1.0

    def _infer(self, sizes: Array, row_sizes: Array, reserved: Array | None = None) -> bool:
        """Give unknown columns the size that rows of these sizes suggest. Returns whether any got one."""
        unknown = sizes == 0
        if reserved is not None:
            unknown[reserved] = False
        used = unknown[self.columns] & (row_sizes[self.rows] > 0) & (self.values > 0)
        if not used.any():
            return False
        votes = np.log(row_sizes[self.rows[used]] / self._by_row(self.values * used)[self.rows[used]])
        counts = np.bincount(self.columns[used], minlength=len(sizes))
        means = np.bincount(self.columns[used], votes, len(sizes))[counts > 0] / counts[counts > 0]
        sizes[counts > 0] = _power_of_two(np.exp(means))
        return True

    def _by_row(self, values: Array) -> Array:
        result = np.zeros(len(self.limits))
        np.maximum.at(result, self.rows, values.astype(float))
        return result


def _inputs(term: Any) -> Array:
    if isinstance(term, Curve):
        return term.columns
    return term.outcomes.columns[:-1] if isinstance(term.outcomes, Transported) else term.outcomes.columns


def _outputs(term: Any) -> Array:
    """The columns that are in the units of the term's outcomes."""
    if isinstance(term, Hinge):
        return np.array([term.threshold, term.total])
    if isinstance(term, Share):
        return np.array([term.threshold, term.level])
    return np.array([term.target, term.level]) if isinstance(term, Ambiguous) else np.atleast_1d(term.level)


def _size_outputs(term: Any, sizes: Array) -> None:
    if isinstance(term, Curve):
        pattern = 0.75 + 0.25 * np.cos(np.arange(len(term.columns)))  # no atom is blind to uneven entries
        values = np.abs(term.function.value(sizes[term.columns] * pattern))
        usable = values[np.isfinite(values) & (values < 1e12)]
        sizes[term.level] = _power_of_two(usable.max(initial=0.0))
        return
    if isinstance(term.outcomes, Transported):
        sizes[term.outcomes.columns[-1]] = sizes[_inputs(term)].max()
    sizes[_outputs(term)] = _power_of_two(np.array(term.outcomes.spread(sizes)))
    if isinstance(term, Share):
        sizes[term.level] = 1.0


def _scaled_term(term: Any, sizes: Array) -> Any:
    unit = float(sizes[_outputs(term)[0]])
    if isinstance(term, Curve):
        return replace(term, gain=sizes[term.columns], unit=unit)
    return replace(term, outcomes=term.outcomes.rescaled(sizes, unit))


def _limit(lower: Array, upper: Array) -> Array:
    """The larger finite limit in absolute value, or 0."""
    return np.maximum(*(np.where(np.isfinite(side), np.abs(side), 0) for side in (lower, upper)))


def _row_max(values: Array, starts: Array) -> Array:
    result = np.zeros(len(starts) - 1)
    np.maximum.at(result, np.repeat(np.arange(len(result)), np.diff(starts)), values)
    return result


def _power_of_two(sizes: Array) -> Array:
    """Scaling by these adds no rounding error. Zero becomes 1."""
    return np.exp2(np.round(np.log2(np.where(sizes > 0, sizes, 1.0))))
