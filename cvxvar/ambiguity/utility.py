"""A concave, piecewise linear utility, and the best move of each scenario against it."""

from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..numerics.arrays import Array, as_floats
from .supports import Atoms, Box, Moves


class Utility(NamedTuple):
    """`min(slopes * x + intercepts)`, with falling slopes and only the pieces that are the least somewhere."""

    slopes: Array
    intercepts: Array

    @classmethod
    def of(cls, slopes: Any, intercepts: Any) -> "Utility":
        a, b = (np.atleast_1d(as_floats(x, name)) for x, name in ((slopes, "slopes"), (intercepts, "intercepts")))
        if a.ndim != 1 or a.shape != b.shape or not a.size or not np.isfinite([a, b]).all():
            raise InputError(
                f"slopes and intercepts must be finite, one of each for every piece, not {slopes} and {intercepts}."
            )
        kept: list[int] = []
        for new in np.lexsort((b, -a)):
            if kept and a[kept[-1]] == a[new]:
                continue
            while len(kept) > 1 and np.diff(cls(a[[*kept[-2:], new]], b[[*kept[-2:], new]]).kinks)[0] <= 0:
                kept.pop()
            kept.append(new)
        return cls(a[kept], b[kept])

    @property
    def kinks(self) -> Array:
        return -np.diff(self.intercepts) / np.diff(self.slopes)

    @property
    def steepest(self) -> float:
        return float(np.abs(self.slopes).max())

    def scaled(self, factor: float) -> "Utility":
        """For outcomes and a utility that are both in other units."""
        return self._replace(intercepts=factor * self.intercepts)

    def at(self, x: Array) -> Array:
        return np.min(np.outer(x, self.slopes) + self.intercepts, axis=1)

    def moves(self, support: Box | Atoms, w: Array, price: Any, which: Any = slice(None)) -> tuple[Moves, Array]:
        """The minimisers of the utility plus the price times the distance, and the piece that each ends on."""
        each = [support.moves(slope * w, price, which) for slope in self.slopes]
        atoms, distances = np.array([moves.atoms for moves in each]), np.array([moves.distances for moves in each])
        pieces = np.argmin(self.slopes[:, None] * (atoms @ w) + self.intercepts[:, None] + price * distances, axis=0)
        scenarios = np.arange(len(pieces))
        return Moves(atoms[pieces, scenarios], distances[pieces, scenarios]), pieces
