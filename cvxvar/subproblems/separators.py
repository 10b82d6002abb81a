"""Outer approximations of the convex terms, refined only where a solution violates them."""

import numpy as np

from ..model.core import Rows
from ..model.terms import Hinge, Spectrum
from ..numerics import tolerances
from ..numerics.arrays import Array
from .pool import CUT, LASTING, Pool

_MANY_CUTS = 500  # in one solve


def band_size(hinge: Hinge) -> int:
    """How many scenarios join a band at a time. About one per column ends on the threshold."""
    return 3 * min(len(hinge.outcomes.columns), 100) + 60


def smallest(values: Array, among: Array, count: int) -> Array:
    """The `count` indices of `among` with the smallest values."""
    return among if len(among) <= count else among[np.argpartition(values[among], count)[:count]]


class Band:
    """A hinge term with rows for the scenarios near its threshold. Those well below it are summed in one cut."""

    def __init__(self, hinge: Hinge, pool: Pool, near: Array | None) -> None:
        self.hinge, self.pool = hinge, pool
        count = hinge.outcomes.count
        self.column = np.full(count, -1)  # of each member's excess over the threshold
        self.keys: set[float] = set()
        z = np.zeros(pool.width) if near is None else near
        gaps = hinge.outcomes.values(z) - z[hinge.threshold]
        likely = np.flatnonzero(hinge.weights)
        # Summing every scenario, and none, bounds the threshold on both sides.
        pool.add(
            Rows.stack([hinge.cut(z, np.ones(count, dtype=bool)), Rows.of([hinge.total], np.ones(1), 0.0)]), LASTING
        )
        self.inside = np.ones(count, dtype=bool)
        if near is not None or len(likely) <= 2 * band_size(hinge):
            self._admit(
                z, smallest(np.abs(gaps), likely, band_size(hinge) * (2 if len(likely) <= 2 * band_size(hinge) else 1))
            )
            self._cut(z, gaps < 0)

    def refine(self, z: Array) -> bool:
        """Tighten the approximation if `z` violates the term. Returns whether anything was added."""
        hinge = self.hinge
        gaps = hinge.outcomes.values(z) - z[hinge.threshold]
        if hinge.weights @ np.maximum(-gaps, 0) <= z[hinge.total] + tolerances.SEPARATION:
            return False
        member, inside = self.column >= 0, gaps < 0
        # An outcome with several pieces is misjudged by the cut whenever another piece takes over.
        misjudged = (inside != self.inside) if hinge.outcomes.simple else (inside | self.inside)
        joining = smallest(np.abs(gaps), np.flatnonzero(misjudged & ~member & (hinge.weights > 0)), band_size(hinge))
        stale = np.flatnonzero(member & (gaps + z[self.column] < -tolerances.SOLVER))
        added = self._admit(z, np.append(joining, stale))
        if joining.size:
            self._cut(z, inside)
        return added

    def _admit(self, z: Array, scenarios: Array) -> bool:
        new = scenarios[self.column[scenarios] < 0]
        self.column[new] = self.pool.add_columns(len(new), 0.0)
        pieces = self.hinge.outcomes.pieces(z, scenarios)
        pieces = pieces.select(np.flatnonzero([key not in self.keys for key in pieces.keys.tolist()]))
        self.keys.update(pieces.keys.tolist())
        self.pool.add(pieces.at_least(self.hinge.threshold).plus(self.column[pieces.scenarios], 1.0), LASTING)
        return bool(pieces.keys.size)

    def _cut(self, z: Array, inside: Array) -> None:
        members = np.flatnonzero(self.column >= 0)
        cut = self.hinge.cut(z, inside & (self.column < 0))
        columns, values = (
            np.append(cut.columns, self.column[members]),
            np.append(cut.values, -self.hinge.weights[members]),
        )
        self.pool.add(Rows.of(columns, values, cut.lower), LASTING)
        self.inside = inside


class Cuts:
    """A spectrum term by cutting planes, taken at a running average of the solutions so that they do not zigzag."""

    def __init__(self, spectrum: Spectrum, pool: Pool, near: Array | None, free: bool) -> None:
        """A `free` level is one that only the objective prices, so that an excess is a gap and no violation."""
        self.spectrum, self.pool, self.centre, self.free = spectrum, pool, near, free
        self.last, self.count = np.zeros(0), 0
        pool.add(spectrum.cut(np.zeros(pool.width) if near is None else near), LASTING)

    def refine(self, z: Array) -> bool:
        tiring = self.free and self.count > _MANY_CUTS
        if self.spectrum.excess(z) <= (tolerances.TAILING_OFF if tiring else tolerances.FEASIBLE / 2):
            self.count = 0
            return False
        self.count += 1
        size = len(z) if self.centre is None else min(len(z), len(self.centre))
        self.centre = z if self.centre is None else self.centre[:size] + 0.3 * (z[:size] - self.centre[:size])
        cut = self.spectrum.cut(self.centre)
        if cut.values @ z[cut.columns] >= cut.lower[0] - tolerances.FEASIBLE:
            cut = self.spectrum.cut(z)
        if np.array_equal(cut.values, self.last):  # the solver cannot hold this cut any more exactly
            return False
        self.last = cut.values
        self.pool.add(cut, CUT)
        return True
