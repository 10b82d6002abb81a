"""What a bound is: a way to decide whether any feasible point has an objective below a target."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..heuristics.dense.effort import log_choices
from ..model.model import Model
from ..numerics.arrays import Array
from ..runtime.run import Run

_INTEGER = 0.2  # by which each integer column raises the logarithm of a tree's size: more gives up proofs sooner


class Verdict(NamedTuple):
    """A point that beats the target, if one was found, and a proven bound. A bound at the target answers no."""

    z: Array | None = None
    bound: float = -np.inf
    unbounded: bool = False
    ray: tuple[Array, Array] | None = None  # two points of it
    method: str = ""


Decide = Callable[[Model, Run, float], Verdict]  # for a target


def conflict_leaves(model: Model, z: Array | None) -> float:
    """About how many leaves a tree of conflicts has."""
    tails = [tail for term in model.terms if (tail := term.nominal()).is_tail]
    depth = sum(tail.most_dropped for tail in tails)
    width = min(max((len(tail.outcomes.columns) for tail in tails), default=0), len(model.decisions))
    return float(np.exp(min(log_choices(depth, width) + _INTEGER * model.core.integer.sum(), 100)))


class Bound(NamedTuple):
    """A plug-in that decides targets.

    Attributes
    ----------
    applies
        Whether it takes this model, with the run's solver.
    decide
        May hand simpler models to `Decide`, and with None passes to the next. Subproblems count its work, and stop it.
    leaves
        A rough size of its tree near a point, from which the scheduler tells whether a proof is worth trying.
    steady
        Whether its bound rises as it works. The others say nothing until they are done, and get easy targets first.
    branches
        Whether it decides any target in the end. One that does not is cheap, and its best target is found by bisection.
    milp
        Whether it is a MILP, or hands on to one.
    """

    name: str
    applies: Callable[[Model, Run], bool]
    decide: Callable[[Model, Run, float, Decide], Verdict | None]
    leaves: Callable[[Model, Array | None], float] = conflict_leaves
    steady: bool = False
    branches: bool = True
    milp: bool = False
