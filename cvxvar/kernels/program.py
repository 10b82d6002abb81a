"""The arrays that kernels work on. Python allocates them all, so that kernels allocate nothing."""

from functools import cache
from math import prod
from typing import Any, NamedTuple

import numpy as np

from ..numerics.arrays import Array

LINE = 64  # bytes in a cache line, and in a vector
LANES = LINE // 4  # single-precision numbers in a vector: the starts that are followed at once
DOUBLES = LINE // 8
NOISE = 1 << 14  # normal numbers that all random steps draw from, at different offsets


def aligned(*shape: int, dtype: Any = np.float64) -> Array:
    """Zeros that begin on a cache line."""
    length = int(prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(length + LINE, dtype=np.uint8)
    start = -memory.__array_interface__["data"][0] % LINE
    return memory[start : start + length].view(dtype).reshape(shape)


def whole_vectors(size: int) -> int:
    return max(-(-size // LANES), 1) * LANES


class Program(NamedTuple):
    """Minimise `cost @ x + curvature @ x**2 / 2` subject to `rows @ x >= floors`, but for dropped scenarios.

    A scenario is a run of rows that hold or are dropped together, and a term is a run of scenarios, of which a budget
    of mass may be dropped. The rows after the last scenario are the limits, which always hold. The last coordinates
    are the shortfalls: one for each term, which is added to all of its rows. Rows are padded to whole vectors.
    """

    size: int  # coordinates, without the padding
    cost: Array
    curvature: Array
    rows: Array  # single precision, as are the next two
    floors: Array
    scales: Array  # one over each row's length
    owners: Array  # each row's scenario; for a limit, the number of scenarios
    first_rows: Array  # of each scenario, of the limits, and then the number of rows
    masses: Array
    terms: Array  # each scenario's
    first_scenarios: Array  # of each term, and then the number of scenarios
    budgets: Array

    @classmethod
    def of(
        cls, cost: Array, curvature: Array, rows: Array, floors: Array, pieces: Array, masses: list[Array], budgets: Any
    ) -> "Program":
        """From padded `rows`, the number of `pieces` in each scenario, and the `masses` of each term."""
        size, padded, counts = len(cost), aligned(2, rows.shape[1]), [len(each) for each in masses]
        padded[0, :size], padded[1, : len(curvature)] = cost, curvature
        runs = np.append(pieces, len(rows) - pieces.sum()).astype(np.int64)
        return cls(
            size,
            padded[0],
            padded[1],
            rows,
            floors.astype(np.float32),
            1 / np.sqrt(np.einsum("ij,ij->i", rows, rows) + np.float32(1e-12)),
            np.repeat(np.arange(len(runs)), runs),
            np.append(0, np.cumsum(runs)),
            np.concatenate(masses),
            np.repeat(np.arange(len(counts)), counts),
            np.cumsum([0, *counts]),
            np.array(budgets, dtype=float),
        )

    @property
    def free(self) -> int:
        """The number of coordinates before the shortfalls."""
        return self.size - len(self.budgets)

    @property
    def limits(self) -> slice:
        return slice(self.first_rows[-2], None)


class Integers(NamedTuple):
    """The last rows of a Program are a lower and an upper bound on each integer, which is `offset + row @ x / unit`."""

    first: int  # of those rows
    units: Array
    offsets: Array
    floors: Array  # of those rows, at the integers' own bounds


class Smoothing(NamedTuple):
    """What steps on smoothed quantiles need to know besides the Program."""

    targets: Array  # each term's mass under its quantile
    multipliers: Array  # each term's, or a first guess at it
    steered: Array  # whether it is a guess, to be corrected on the way
    masses: Array  # by row, in single precision, as are the next two
    projector: Array  # of ADMM: from a target and what is asked of the limits to the next point
    noise: Array

    @classmethod
    def of(cls, program: Program, targets: Any, multipliers: Any, steered: Any, stiffness: float) -> "Smoothing":
        """`stiffness` is ADMM's penalty on each limit."""
        limits = program.rows[program.limits, : program.free].astype(float)
        inverse = np.linalg.inv(np.eye(program.free) + stiffness * limits.T @ limits)
        return cls(
            np.array(targets, dtype=float),
            np.array(multipliers, dtype=float),
            np.array(steered, dtype=bool),
            program.masses[program.owners[: program.limits.start]].astype(np.float32),
            np.hstack([inverse, stiffness * inverse @ limits.T]).astype(np.float32),
            _noise(),
        )


@cache
def _noise() -> Array:
    return np.random.default_rng(0).standard_normal(NOISE + LANES, dtype=np.float32)
