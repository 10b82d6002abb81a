"""Estimates how large each column will be, from evidence in which no single huge or tiny number has the last word."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..numerics import tolerances
from ..numerics.arrays import Array, dense, power_of_two, solved
from .core import Core, row_max
from .outcomes import Affine, Transported
from .presolve import switches
from .symmetry import Symmetries

_OTHER_UNITS = 128.0  # times its neighbours' coefficients, from which a column is scaled apart from them
_NETWORK = 10  # equalities from which they are solved for evidence: with fewer, votes have no room to go astray
_TINY = 1e-7  # a limit under this is taken for a tolerance, if there is a larger one


def column_sizes(
    core: Core,
    cones: Symmetries | None,
    terms: list[Any],
    variables: list[Array],
    bounds: tuple[Array, Array],
    given: Array,
    relax_far_limits: bool,
) -> Array:
    """Sizes spread outwards from the most telling evidence: budgets, then the terms, then rows, then limits.

    `variables` holds the columns of each of the user's, `bounds` are those that the rows imply, and `given` holds
    sizes that are known, or 0. If `relax_far_limits`, limits far beyond the smallest evidence are not believed.
    """
    graph = _Graph(core, cones, terms, variables, bounds)
    sizes, guessed = graph.spread(given, np.zeros(len(graph.limits), dtype=bool), 1.0)
    if not guessed:
        return sizes
    known = graph.by_row(graph.values * sizes[graph.columns] * ~graph.switch)
    evidence = np.divide(graph.limits, known, out=np.zeros(len(known)), where=known > 0)
    natural = np.array([*_offsets(terms, sizes), *_centre(core, sizes)])
    forced = np.append(evidence[graph.forcing & (evidence > 0)], natural)
    every = np.append(evidence[evidence > 0], natural)
    least = every[every > _TINY].min(initial=np.inf) if (every > _TINY).any() else every.max(initial=0.0)
    least = max(least, np.median(forced) if forced.size else 0.0)
    trusted = (evidence > least / tolerances.FAR) & (
        evidence < (least * tolerances.FAR if relax_far_limits else np.inf)
    )
    believed = np.append(evidence[trusted], natural)
    typical = float(np.median(believed)) if believed.size else 1.0
    return graph.spread(given, trusted | (known == 0), 1.0 if 1e-2 < typical < 1e2 else typical)[0]


def forced_sizes(core: Core, sizes: Array, variables: list[Array]) -> Array | None:
    """Sizes for the variables that the equalities force far beyond these, or 0. None if there are none.

    Votes go astray where each row mixes variables of other units, as a network's do. Its shortest solution does not.
    """
    equal = np.flatnonzero((core.rows.lower == core.rows.upper) & (np.diff(core.rows.starts) > 0))
    if len(equal) < _NETWORK or not core.rows.lower[equal].any():
        return None
    matrix = sp.csr_array(core.matrix[equal] @ sp.diags(sizes))
    lengths = np.maximum(row_max(np.abs(matrix.data), matrix.indptr), 1e-300)
    matrix = sp.diags(1 / lengths) @ matrix
    ridge = -tolerances.ROUNDING * sp.identity(len(equal))
    system = sp.bmat([[sp.identity(core.size), matrix.T], [matrix, ridge]], "csc")
    sides = np.append(np.zeros(core.size), core.rows.lower[equal] / lengths)
    growth = np.abs(solved(system, sides)[: core.size])
    if not growth.max() < tolerances.DIVERGED:  # the equalities contradict each other
        return None
    found = np.zeros(core.size)
    for columns in (own for own in variables if own.size and not core.integer[own].any()):
        if np.median(growth[columns]) > _OTHER_UNITS / 8:
            found[columns] = np.maximum(sizes[columns], power_of_two(np.array(np.mean((growth * sizes)[columns]))))
    return found if (found > _OTHER_UNITS * sizes).any() else None


def _offsets(terms: list[Any], sizes: Array) -> list[float]:
    """For each term, the multiple of these sizes at which its columns matter as much as its constants."""
    found = []
    for term in terms:
        if isinstance(term.outcomes, Affine) and term.outcomes.offset.any():
            sample = term.outcomes.sample()
            slopes, offsets = np.abs(sample.block) @ sizes[sample.columns], np.abs(sample.offset)
            if (both := (slopes > 0) & (offsets > 0)).any():
                found.append(float(np.median(offsets[both] / slopes[both])))
    return found


def _centre(core: Core, sizes: Array) -> list[float]:
    """The same for the quadratic and the linear part of the objective."""
    curvature = np.zeros(core.size) if core.quadratic is None else core.quadratic.diagonal() * sizes**2
    slopes = np.abs(core.cost * sizes)
    if not (curvature.any() and slopes.any()):
        return []
    return [float(np.median(slopes[slopes > 0]) / np.median(curvature[curvature != 0]))]


class _Graph:
    """Rows, bounds and cones as entries (row, column, coefficient), with each row's right-hand side."""

    def __init__(
        self, core: Core, cones: Symmetries | None, terms: list[Any], variables: list[Array], box: tuple[Array, Array]
    ) -> None:
        self.core, self.terms, self.cones = core, terms, cones
        self.curved = not all(term.scale_free for term in terms)
        self.variable = np.full(core.size, -1)  # to which each column belongs
        for index, own in enumerate(variables):
            self.variable[own] = index
        self.own, reach = self.variable >= 0, np.maximum(np.abs(box[0]), np.abs(box[1]))
        self.least = np.maximum(box[0], -box[1])  # the size that a column is forced to have, if positive
        self.reach = np.where(reach > 0, reach, np.inf)
        bounds, count = np.minimum(_limit(core.lower, core.upper), self.reach), core.rows.size
        bounds = np.where((bounds < _TINY) & np.isfinite(self.reach) & (bounds > 0), self.reach, bounds)
        bounded = np.flatnonzero(bounds)
        rows = [core.rows.owners, count + np.arange(len(bounded))]
        columns, values = [core.rows.columns, bounded], [np.abs(core.rows.values), np.ones(len(bounded))]
        limits = [_limit(core.rows.lower, core.rows.upper), bounds[bounded]]
        forced = [np.maximum(core.rows.lower, -core.rows.upper), np.maximum(core.lower, -core.upper)[bounded]]
        if cones is not None:
            rows.append(count + len(bounded) + np.repeat(cones.part, np.diff(cones.matrix.indptr)))
            columns.append(cones.matrix.indices)
            values.append(np.abs(cones.matrix.data))
            limits.append(cones.limits)
            forced.append(np.zeros(len(cones.limits)))
        self.rows, self.columns, self.values, self.limits = map(np.concatenate, (rows, columns, values, limits))
        self.starts = np.searchsorted(self.rows, np.arange(len(self.limits) + 1))
        self.forcing = np.concatenate(forced) >= self.limits / 2
        self.switch = np.zeros(len(self.values), dtype=bool)  # a big-M is a limit on the rest of its row
        self.switch[cells := switches(core)] = True
        self.limits[self.rows[cells]], self.forcing[self.rows[cells]] = self.values[cells], False
        self.equal = np.zeros(len(self.limits), dtype=bool)
        self.equal[:count] = core.rows.lower == core.rows.upper
        self.plain = self.by_row(~self.own[self.columns]) == 0  # rows of the user's variables alone
        self.units = self._units()
        self.silent = (reach > 0) & (reach < _TINY) & self._is_dust(reach / self.units)  # no evidence for the others

    def spread(self, given: Array, trusted: Array, default: float) -> tuple[Array, bool]:
        """The sizes, and whether any of the user's variables had to take the default."""
        sizes, waiting, guessed = np.where(self.core.integer, 1.0, given), list(self.terms), False
        values = self.values * (~self.switch | trusted[self.rows])
        self._infer(sizes, self.limits * (self.equal & self.plain), highest=True)
        while True:
            while ready := [term for term in waiting if sizes[term.inputs].all()]:
                for term in ready:
                    waiting.remove(term)
                    term.size_outputs(sizes)
            if sizes.all():
                return sizes, guessed
            reserved = np.concatenate([np.zeros(0, dtype=int), *(term.outputs for term in waiting)])
            known = self.by_row(values * (sizes * ~self.silent)[self.columns])
            known = np.where(known > 0, np.maximum(known, self.limits * self.equal), 0)
            if self.cones is not None:
                parts = slice(len(known) - len(self.cones.limits), None)
                known[parts] = self.cones.completed(known[parts])
            if self._infer(sizes, known, reserved):
                continue
            if self._infer(sizes, self.limits * (self.plain & trusted)):
                continue
            unknown = (sizes == 0) & self.own
            guessed |= bool(unknown.any())
            if not unknown.any() and self.cones is not None and (tied := self.cones.solved(sizes)).any():
                self._assign(sizes, tied > 0, tied[tied > 0])
                continue
            unknown = unknown if unknown.any() else sizes == 0
            self._assign(sizes, unknown, np.full(unknown.sum(), default))

    def _infer(self, sizes: Array, row_sizes: Array, reserved: Array | None = None, highest: bool = False) -> bool:
        """Give unknown columns the size that rows of these sizes suggest. Returns whether any got one."""
        unknown = sizes == 0
        if reserved is not None:
            unknown[reserved] = False
        used = unknown[self.columns] & (row_sizes[self.rows] > 0) & (self.values > 0)
        if not used.any():
            return False
        columns, rows = self.columns[used], self.rows[used]
        votes = np.log(row_sizes[rows] / self.by_row(self.values * self.units[self.columns] * used)[rows])
        if (
            self.curved
        ):  # a reverse convex term is not blind to a column's size, so the row that bounds a column also sizes it
            own = row_sizes[rows] / self.values[used]
            votes = np.where(
                np.isclose(own, self.reach[columns], rtol=0.5, atol=0), np.log(own / self.units[columns]), votes
            )
        if highest:  # a right-hand side that is all but 0 says nothing against the others
            best = np.full(len(sizes), -np.inf)
            np.maximum.at(best, columns, votes)
            heard = (votes > best[columns] - np.log(_OTHER_UNITS)) & ~self._is_dust(np.exp(best))[columns]
            columns, votes = columns[heard], votes[heard]
        counts = np.bincount(columns, minlength=len(sizes))
        self._assign(
            sizes, counts > 0, np.exp(np.bincount(columns, votes, len(sizes))[counts > 0] / counts[counts > 0])
        )
        return True

    def _assign(self, sizes: Array, which: Array, estimates: Array) -> None:
        estimates, reach, least = estimates * self.units[which], self.reach[which], self.least[which]
        estimates = np.where(estimates / tolerances.FAR > reach, reach, estimates)
        sizes[which] = power_of_two(np.where(least > _OTHER_UNITS * estimates, least, estimates))

    def _is_dust(self, sizes: Array) -> Array:
        """Which of these suggested sizes are an earlier solve's rounding error, as 4e-15 is among holdings of 0.25.

        Such a size is far under that for another entry of its variable, or tiny and far under that for any column.
        """
        largest = np.zeros(self.variable.max(initial=-1) + 2)
        np.maximum.at(largest, self.variable, np.where(np.isfinite(sizes), sizes, 0.0))
        others = np.where(sizes < _TINY, largest.max(), np.where(self.own, largest[self.variable], 0.0))
        return sizes * tolerances.FAR < others

    def _units(self) -> Array:
        """A column in other units has coefficients far from its neighbours', the same way, wherever it stands."""
        core, tables = self.core, [np.abs(self.core.cost)]
        if core.quadratic is not None:
            tables.append(np.sqrt(np.abs(core.quadratic.diagonal())))
        for term in self.terms:
            if term.outcomes is not None:
                tables.append(np.zeros(core.size))
                tables[-1][term.inputs] = _column_lengths(term.outcomes)
        cells = (self.values**2, (self.rows, self.columns))
        table = sp.vstack(
            [sp.csr_array(cells, shape=(len(self.limits), core.size)), sp.csr_array(np.array(tables) ** 2)]
        )
        table = sp.coo_array(table)
        used = (self.own & ~core.integer)[table.col] & (table.data > 0)
        used &= np.bincount(table.row, used, table.shape[0])[table.row] > 1
        rows, columns, logs = table.row[used], table.col[used], np.log(table.data[used]) / 2
        deviations = logs - _medians(logs, rows)
        lowest, highest = np.full(core.size, np.inf), np.full(core.size, -np.inf)
        np.minimum.at(lowest, columns, deviations)
        np.maximum.at(highest, columns, deviations)
        agreed = np.where(np.bincount(columns, minlength=core.size) > 1, np.clip(0, lowest, highest), 0.0)
        units, apart = np.ones(core.size), np.abs(agreed[columns]) > np.log(_OTHER_UNITS)
        units[columns[apart]] = np.exp(-_medians(deviations[apart], columns[apart]))
        return units

    def by_row(self, values: Array) -> Array:
        return row_max(values.astype(float), self.starts)


def _medians(values: Array, groups: Array) -> Array:
    """For each value, the median of its group."""
    counts, ordered = np.bincount(groups), values[np.lexsort((values, groups))]
    firsts = (np.cumsum(counts) - counts)[groups]
    return (ordered[firsts + counts[groups] // 2] + ordered[firsts + (counts[groups] - 1) // 2]) / 2


def _column_lengths(outcomes: Any) -> Array:
    outcomes = outcomes.nominal() if isinstance(outcomes, Transported) else outcomes
    scenarios = np.arange(0, outcomes.count, -(-outcomes.count // 50))
    if isinstance(outcomes, Affine):
        block = outcomes.rows((scenarios[:, None] * outcomes.width + np.arange(outcomes.width)).ravel()).block
    else:
        block = outcomes.pieces(np.ones(outcomes.columns.max() + 1), scenarios).block
    return dense(abs(block).sum(axis=0)).ravel()


def _limit(lower: Array, upper: Array) -> Array:
    """The larger finite limit in absolute value, or 0."""
    return np.maximum(*(np.where(np.isfinite(side), np.abs(side), 0) for side in (lower, upper)))
