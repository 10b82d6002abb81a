"""Distances between scenarios and between distributions."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from cvxpy.error import SolverError
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

from ..errors import InputError
from ..numerics.arrays import Array, scenario_table
from ..numerics.distribution import checked_probs

MAX_PAIRS = 4_000_000  # of atoms in one distance
_METRICS = {1.0: "cityblock", 2.0: "euclidean", np.inf: "chebyshev"}
_BLOCK = 256  # rows of distances computed at a time


def checked_norm(norm: Any) -> float:
    if isinstance(norm, str) and norm.lower() == "inf":
        return np.inf
    if np.ndim(norm) != 0 or norm not in _METRICS:
        raise InputError(f"norm must be 1, 2 or np.inf, not {norm!r}.")
    return float(norm)


def dual_of(norm: float) -> float:
    return {1.0: np.inf, 2.0: 2.0, np.inf: 1.0}[norm]


def pairwise(a: Array, b: Array, norm: float) -> Array:
    """The distance from each row of `a` to each row of `b`."""
    distances = np.empty((len(a), len(b)))
    for start in range(0, len(a), _BLOCK):
        cdist(a[start : start + _BLOCK], b, _METRICS[norm], out=distances[start : start + _BLOCK])
    return distances


def kantorovich_distance(a: Any, b: Any, *, probs_a: Any = None, probs_b: Any = None, norm: Any = 1) -> float:
    """The type-1 Kantorovich (Wasserstein) distance between two weighted samples.

    It is the least expected distance, in the ground `norm` (1, 2 or `np.inf`), over which mass must be moved to
    turn one sample into the other. `len(a) * len(b)` may be at most 4,000,000, unless there is one column.

    Examples
    --------
    >>> import cvxvar as cv
    >>> cv.kantorovich_distance([[0, 0], [1, 1]], [[0, 1], [1, 2]])
    1.0
    """
    order = checked_norm(norm)
    first, second = scenario_table(a, "The atoms of a"), scenario_table(b, "The atoms of b")
    if first.shape[1] != second.shape[1]:
        raise InputError(f"a has {first.shape[1]} columns and b has {second.shape[1]}. Give both the same assets.")
    supply, demand = checked_probs(probs_a, len(first), a), checked_probs(probs_b, len(second), b)
    if first.shape[1] == 1:  # the area between the distribution functions
        points = np.append(first, second)
        rising = np.argsort(points)
        return float(np.abs(np.cumsum(np.append(supply, -demand)[rising])[:-1]) @ np.diff(points[rising]))
    if len(first) * len(second) > MAX_PAIRS:
        raise InputError(
            f"{len(first):,} x {len(second):,} atoms exceed the limit of {MAX_PAIRS:,} pairs. Use subsamples."
        )
    return _cheapest_transport(
        pairwise(first[supply > 0], second[demand > 0], order), supply[supply > 0], demand[demand > 0]
    )


def _cheapest_transport(costs: Array, supply: Array, demand: Array) -> float:
    """The transport LP by column generation: few of the routes are ever used."""
    rows, columns = costs.shape
    unit = float(np.median(costs)) or float(costs.max()) or 1.0
    costs = costs / unit
    routes = np.zeros(costs.shape, dtype=bool)
    # Matching the two cumulative masses in order gives a feasible plan to start from.
    supplied, demanded = np.cumsum(supply), np.cumsum(demand)
    marks = np.concatenate([[0.0], supplied, demanded])
    routes[np.searchsorted(supplied[:-1], marks, "right"), np.searchsorted(demanded[:-1], marks, "right")] = True
    reduced = costs
    while True:
        nearest = np.argpartition(reduced, min(8, columns - 1), axis=1)[:, :8]
        routes[np.arange(rows)[:, None], nearest] = True
        routes[reduced.argmin(axis=0), np.arange(columns)] = True
        source, sink = np.nonzero(routes)
        index = np.tile(np.arange(len(source)), 2)
        balance = sp.csc_array((np.ones(len(index)), (np.append(source, rows + sink), index)))
        plan = linprog(
            costs[source, sink],
            A_eq=balance,
            b_eq=rows * np.append(supply, demand),
            options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": False},
        )
        if not plan.success:
            raise SolverError(f"HiGHS failed on the transport problem: {plan.message}")
        prices = plan.eqlin.marginals
        reduced = np.where(routes, np.inf, costs - prices[:rows, None] - prices[rows:])
        if reduced.min() > -1e-9:
            return float(plan.fun * unit / rows)
