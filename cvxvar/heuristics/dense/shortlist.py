"""A Program cut down to the directions and the scenarios that some points disagree about."""

from typing import NamedTuple

import numpy as np

from ...kernels.program import Program, aligned, whole_vectors
from ...numerics import tolerances
from ...numerics.arrays import Array
from ...numerics.distribution import split_tail

_BINDING = 1e-4  # the slack up to which a limit binds at a point that a kernel has polished
_FEWEST = 48  # coordinates that are kept in any case: pivots cost their square, and with fewer a swap has less room
_ROOM = 1.4  # coordinates that are kept, per direction that is open at the origin, with the same trade
_SCENARIOS = 30  # per coordinate, on each side of a quantile: fewer make swaps cheaper, and let more go wrong unseen


class Shortlist(NamedTuple):
    """A point `y` of the program is `origin + y @ basis` in the whole one, where its value is higher by `constant`."""

    program: Program
    origin: Array
    basis: Array | None  # None for the identity
    constant: float
    scenarios: Array | slice  # the listed ones
    dropped: Array  # the mask of those that are not listed because they are dropped at all the points

    @classmethod
    def whole(cls, program: Program) -> "Shortlist":
        return cls(program, np.zeros(0), None, 0.0, slice(None), np.zeros(len(program.masses), dtype=bool))

    def coordinates(self, points: Array) -> Array:
        return points if self.basis is None else (points - self.origin) @ self.basis.T

    def points(self, coordinates: Array) -> Array:
        return coordinates if self.basis is None else self.origin + coordinates @ self.basis

    def bits(self, dropped: Array) -> list[int]:
        """For each mask over the listed scenarios, all dropped scenarios as the bits of a number."""
        masks = np.tile(self.dropped, (len(dropped), 1))
        masks[:, self.scenarios] = dropped
        return [int.from_bytes(row.tobytes(), "little") for row in np.packbits(masks, axis=1)]


def shortlisted(program: Program, origin: Array, points: Array) -> Shortlist:
    """The origin must meet the limits. Those that bind there, and that the points leave the least, are held."""
    free, terms, nothing = program.free, len(program.budgets), np.zeros(len(program.masses), dtype=bool)
    directions = _directions(program, origin, points) if program.size > _FEWEST else None
    size = free if directions is None else directions.shape[1]
    long = np.diff(program.first_scenarios).max() > 4 * _SCENARIOS * (size + 10)
    if directions is None and not long:
        return Shortlist.whole(program)
    directions, curvature = np.eye(free) if directions is None else directions, program.curvature[:free]
    if size < free and curvature.any():
        curvature, axes = np.linalg.eigh(directions.T * curvature @ directions)
        directions, curvature = (
            directions @ axes,
            np.where(curvature > tolerances.RANK * curvature.max(), curvature, 0.0),
        )
    basis = np.zeros((whole_vectors(size + terms), len(origin)))
    basis[:size, :free], basis[size : size + terms, free : program.size] = directions.T, np.eye(terms)
    origin = np.where(np.arange(len(origin)) < free, origin, 0.0)

    listed, dropped = _scenarios(program, points, _SCENARIOS * (size + 10)) if long else (~nothing, nothing)
    kept = np.append(listed, True)[program.owners]
    limits = program.rows[program.limits] @ basis.T.astype(np.float32)
    kept[program.limits] = np.abs(limits).max(axis=1) > 1e-5
    whole = program.rows[kept]
    rows = np.matmul(whole, basis.T.astype(np.float32), out=aligned(len(whole), len(basis), dtype=np.float32))
    floors = program.floors[kept] - whole @ origin.astype(np.float32)
    scenarios = np.flatnonzero(listed)
    masses = np.split(program.masses[scenarios], np.searchsorted(scenarios, program.first_scenarios[1:-1]))
    budgets = program.budgets - np.bincount(program.terms, program.masses * dropped)
    cost = (basis @ (program.cost + program.curvature * origin))[: size + terms]
    short = Program.of(cost, curvature[:size], rows, floors, np.diff(program.first_rows)[scenarios], masses, budgets)
    constant = float((program.cost + program.curvature * origin / 2) @ origin)
    return Shortlist(short, origin, basis, constant, scenarios, dropped)


def _directions(program: Program, origin: Array, points: Array) -> Array | None:
    """An orthonormal basis, or None if no limit is worth holding."""
    free, terms = program.free, len(program.budgets)
    limits, floors = program.rows[program.limits, :free].astype(float), program.floors[program.limits]
    binding = np.flatnonzero((limits @ origin[:free] - floors < _BINDING) & limits.any(axis=1))
    wanted = whole_vectors(int(max(_ROOM * (free - len(binding)) + 10 + terms, _FEWEST))) - terms
    if wanted >= free or not binding.size:
        return None
    use = np.sqrt(np.maximum(points[:, :free] @ limits[binding].T - floors[binding], 0)).sum(axis=0)
    held = limits[binding[np.argsort(use, kind="stable")[: free - wanted]]]
    lengths, axes = np.linalg.eigh(held.T @ held)
    return axes[:, lengths < tolerances.RANK / 10]


def _scenarios(program: Program, points: Array, count: int) -> tuple[Array, Array]:
    """The masks of the scenarios to list, about so many on each side of each quantile, and of those under them."""
    rows, free = slice(program.limits.start), program.free
    slacks = points[:, :free].astype(np.float32) @ program.rows[rows, :free].T - program.floors[rows]
    if rows.stop > len(program.masses):
        slacks = np.minimum.reduceat(slacks, program.first_rows[:-2], axis=1)
    listed, dropped = np.ones((2, len(program.masses)), dtype=bool)
    for start, end, budget in zip(program.first_scenarios, program.first_scenarios[1:], program.budgets):
        margins = slacks[:, start:end]
        margins -= np.array([[each[split_tail(each, program.masses[start:end], budget)[1]]] for each in margins])
        above, below = margins.min(axis=0), -margins.max(axis=0)  # positive where all the points agree
        for distances in (above, below):
            certain = distances[distances > 0]
            if len(certain) > count:
                listed[start:end] &= distances <= np.partition(certain, count)[count]
        dropped[start:end] = ~listed[start:end] & (below > 0)
    return listed, dropped
