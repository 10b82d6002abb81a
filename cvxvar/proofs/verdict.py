"""The answer to the decision problem of every proof: does any feasible point have an objective below a target?"""

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array


class Verdict(NamedTuple):
    """A point that beats the target, if one was found, and a proven bound. A bound at the target answers no."""

    z: Array | None = None
    bound: float = -np.inf
    work: int = 0  # in nodes or subproblems
    unbounded: bool = False
    ray: tuple[Array, Array] | None = None  # two points of it
