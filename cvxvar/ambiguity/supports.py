"""Where an adversary may move each scenario, and its best move at a given price per unit of distance."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array
from .distance import dual_of, pairwise

# An open side of a box is closed this many spreads of the data away. Mass sent there stands for a limit that is
# approached and never attained, and misses it by about the inverse of this.
_FAR = 1e6


class Moves(NamedTuple):
    """For each scenario: where it goes, and how far that is."""

    atoms: Array
    distances: Array


@dataclass(eq=False)
class Box:
    """Mass moves anywhere between two bounds, which may be infinite."""

    scenarios: Array
    norm: float
    lower: Array
    upper: Array

    @property
    def free(self) -> bool:
        return not (np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    @cached_property
    def far(self) -> float:
        return _FAR * (float(np.ptp(self.scenarios)) or float(np.abs(self.scenarios).max()) or 1.0)

    def dual_norm(self, w: Array) -> float:
        return float(np.linalg.norm(w, dual_of(self.norm)))

    def highest_price(self, w: Array) -> float:
        """A price at which no move pays."""
        return self.dual_norm(w)

    def open_price(self, w: Array) -> float:
        """Below this price the adversary gains without limit through the open sides."""
        return self.dual_norm(w * np.isinf(self.worst_corner(w)))

    def worst_corner(self, w: Array) -> Array:
        return np.where(w > 0, self.lower, np.where(w < 0, self.upper, self.scenarios[0]))

    def moves(self, w: Array, price: Array | float, which: Array | slice = slice(None)) -> Moves:
        """The minimisers of `w @ atom + price * distance`."""
        start = self.scenarios[which]
        room, harm = self._room(w, start), np.abs(w)
        prices = np.broadcast_to(price, len(start))[:, None]
        if self.norm == 1:
            return self._moved(w, start, room * (harm > prices))
        pace, stops, sorted_harm, sorted_room = self._path(harm, room)
        # With the first k coordinates at their bounds, the others gain `moving[k]` per unit of the path.
        moving = np.cumsum((sorted_harm ** (2 if self.norm == 2 else 1))[:, ::-1], axis=1)[:, ::-1]
        if self.norm == np.inf:
            length = np.max(stops * (moving > prices), axis=1)
        else:  # the marginal gain is sqrt(held / length**2 + moving): stop where it equals the price
            held = _before(sorted_room**2)
            squares = np.column_stack([held, held[:, -1] + sorted_room[:, -1] ** 2])
            excess = prices**2 - np.column_stack([moving, np.zeros(len(start))])
            with np.errstate(divide="ignore", invalid="ignore"):
                length = np.sqrt(np.where(excess > 0, squares / excess, np.inf).min(axis=1))
            length = np.minimum(length, stops[:, -1])
        return self._moved(w, start, np.minimum(room, length[:, None] * pace))

    def reach(self, w: Array, level: float) -> tuple[Moves, Array]:
        """The shortest moves that bring `w @ atom` down to the level, and the marginal gain of each at its end."""
        start, harm = self.scenarios, np.abs(w)
        need, room = np.maximum(start @ w - level, 0)[:, None], self._room(w, start)
        if self.norm == 1:  # spend on the most harmful coordinates first
            order = np.argsort(-harm)[: np.count_nonzero(harm)]
            left = need - _before(room[:, order] * harm[order])
            step = np.zeros_like(start)
            step[:, order] = np.clip(left / harm[order], 0, room[:, order])
            return self._moved(w, start, step), np.where(left >= 0, harm[order], np.inf).min(axis=1)
        pace, stops, sorted_harm, sorted_room = self._path(harm, room)
        moving = np.cumsum((sorted_harm ** (2 if self.norm == 2 else 1))[:, ::-1], axis=1)[:, ::-1]
        lengths = (need - _before(sorted_harm * sorted_room)) / np.maximum(moving, np.finfo(float).tiny ** 0.5)
        length = np.minimum(np.where(moving > 0, lengths, 0).max(axis=1), stops[:, -1])[:, None]
        step = np.minimum(room, length * pace)
        unblocked = room > length * pace
        if self.norm == np.inf:
            return self._moved(w, start, step), unblocked @ harm
        slopes = np.where(unblocked, harm, step / np.where(length > 0, length, 1))
        return self._moved(w, start, step), np.linalg.norm(slopes, axis=1)

    def _room(self, w: Array, start: Array) -> Array:
        return np.minimum(np.abs(start - self.worst_corner(w)), self.far) * (w != 0)

    def _path(self, harm: Array, room: Array) -> tuple[Array, Array, Array, Array]:
        """The cheapest moves are `min(room, length * pace)`. Also the lengths at which coordinates stop, sorted."""
        pace = np.where(harm > 0, harm, 1.0) if self.norm == 2 else np.ones_like(harm)
        order = np.argsort(room / pace, axis=1)
        sorted_room = np.take_along_axis(room, order, axis=1)
        return pace, sorted_room / pace[order], harm[order], sorted_room

    def _moved(self, w: Array, start: Array, step: Array) -> Moves:
        atoms = np.clip(start - np.sign(w) * step, self.lower, self.upper)
        return Moves(atoms, np.linalg.norm(step, self.norm, axis=1))


@dataclass(eq=False)
class Atoms:
    """Mass moves only between the given scenarios."""

    scenarios: Array
    norm: float

    @cached_property
    def distances(self) -> Array:
        return pairwise(self.scenarios, self.scenarios, self.norm)

    def highest_price(self, w: Array) -> float:
        return float(np.linalg.norm(w, dual_of(self.norm)))

    def open_price(self, w: Array) -> float:
        return 0.0

    def moves(self, w: Array, price: Array | float, which: Array | slice = slice(None)) -> Moves:
        distances = self.distances[which]
        targets = np.argmin(self.scenarios @ w + np.reshape(price, (-1, 1)) * distances, axis=1)
        return Moves(self.scenarios[targets], distances[np.arange(len(targets)), targets])


def _before(amounts: Array) -> Array:
    """For each entry, the sum of those to its left."""
    sums = np.zeros_like(amounts)
    np.cumsum(amounts[:, :-1], axis=1, out=sums[:, 1:])
    return sums
