"""What a batch of starts is given, and what it gives back."""

from typing import NamedTuple

from ...numerics.arrays import Array
from ...runtime.context import Context


class Candidate(NamedTuple):
    """A point of the Model that a kernel proposes. Its value is infinite until a kernel has polished it."""

    value: float
    z: Array
    dropped: int = 0  # one bit a scenario


class Task(NamedTuple):
    parents: list[Candidate]  # best first
    neighbours: list[Array]  # points from elsewhere, to be polished beside the starts
    fresh: float  # the share of the starts that begin far from the parents
    log_multipliers: Array | None  # the logarithm of each term's multiplier, as earlier batches found it
    epoch: int  # which elite the parents are from
    starts: int
    swaps: float  # the effort on them, as a share of the usual one
    seed: int
    context: Context


class Outcome(NamedTuple):
    candidates: list[Candidate]  # best first
    log_multipliers: Array | None
    epoch: int
    work: float = 0.0  # in entries of rows that were multiplied
