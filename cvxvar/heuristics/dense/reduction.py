"""A Model as a Program for the kernels: dense, in few coordinates, and in units in which one step length suits all."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
from scipy.special import ndtri

from ...convex.subproblem import Solution
from ...kernels.program import Integers, Program, Smoothing, aligned, whole_vectors
from ...model.core import Core
from ...model.model import Model
from ...model.outcomes import Affine
from ...numerics import tolerances
from ...numerics.arrays import Array, dense
from ...numerics.distribution import quantile
from ...numerics.tolerances import PENALTY
from ...terms.tail import Tail
from .approximation import approximated, is_exact
from .pieces import is_listed_whole, listed
from .subspace import subspace

LONGEST_STEP = 1.0  # of the continuation, per unit of gradient: longer ones need coordinates that slow the short ones
_RIDGE = 0.0435  # in the metric: less lets steps run away along columns that move no outcome, more slows all steps
_BALANCE = 0.3  # a floor's first multiplier, per length of the objective: less makes steps longer while it is slack
_STIFFNESS = 0.3  # ADMM's penalty: more holds the limits sooner, and slows the steps along them
_GAIN = 1e-5  # the least that counts as one, in the Program's units: above single precision, and below any `gap`
_FURTHEST = 1e4  # that an integer moves in one Program: further would cost single precision its digits
_OUTLYING = 100.0  # times the median row, to which longer ones are cut in the metric: one outlier must not set it
_SAMPLE = 2000  # rows from which a term's covariance is estimated
_LARGEST_TABLE = 1.2e8  # entries, in single precision; beyond it a random part of the scenarios stands for all
_CHUNK = 10_000  # rows that are in double precision at a time


@dataclass(frozen=True, eq=False)
class Reduction:
    """A point `x` of the program is `origin + basis @ x` in the Model, and has the value `constant + unit * value`.

    A unit step changes the outcomes by about their spread, and multipliers are near 1.
    """

    program: Program
    smoothing: Smoothing
    origin: Array
    basis: Array
    inverse: Array
    constant: float
    unit: float
    integers: Integers | None
    exact: bool  # whether its optimum is the Model's

    @property
    def gain(self) -> float:
        """The least fall of the objective that is no rounding error of the kernels."""
        return _GAIN * self.unit

    def coordinates(self, points: Array) -> Array:
        coordinates = np.zeros((len(points), self.program.rows.shape[1]))
        coordinates[:, : self.program.free] = (points - self.origin) @ self.inverse
        return coordinates

    def points(self, coordinates: Array) -> Array:
        return self.origin + coordinates[:, : self.program.free] @ self.basis.T


class _Term(NamedTuple):
    """A tail term's rows: `outcomes` has one for each piece, and `pieces` counts them by scenario."""

    outcomes: Affine
    pieces: Array
    masses: Array
    budget: float
    target: float  # the mass under the smoothed quantile
    spread: float
    level: int
    price: float  # of the level, where only the objective holds it


def reduced(model: Model, solutions: Sequence[Solution], points: Array, rng: np.random.Generator) -> Reduction | None:
    """Around the first of these exact solutions, with room for the points. None if no term can move."""
    core, approximation = model.core, approximated(model, solutions[0], solutions[1:])
    origin, tails, pinned = _pinned_levels(model, solutions[0].z[: core.size])
    read = np.concatenate([np.append(tail.outcomes.columns, tail.level) for tail in model.tails])
    space = subspace(approximation, origin, pinned, read, points, rng)
    size = space.basis.shape[1]
    if not (size and tails):
        return None
    entries = sum(len(tail.probs) for tail in tails) * whole_vectors(size + 1)
    known = np.array([*(solution.z[: core.size] for solution in solutions), *points])
    terms = [_term(tail, core, known, min(_LARGEST_TABLE / entries, 1.0)) for tail in tails]

    metric = _metric(terms, space.basis)
    turn = la.solve_triangular(np.linalg.cholesky(metric), np.eye(size), lower=True, check_finite=False).T
    slope = core.cost + (0 if core.quadratic is None else core.quadratic @ origin)
    prices = np.array([term.price * term.spread for term in terms])
    unit = float(prices.max() or _BALANCE * np.linalg.norm(slope @ space.basis @ turn) or 1.0)
    curvature, stretch, hessian = np.zeros(size), np.ones(size), approximation.hessian(space.basis)
    if hessian.any():  # along its axes, which are shortened until the longest step is stable on them
        curvature, axes = np.linalg.eigh(turn.T @ hessian @ turn / unit)
        curvature = np.where(curvature > tolerances.RANK * curvature.max(), curvature, 0.0)
        stretch = 1 / np.sqrt(1 + LONGEST_STEP * curvature)
        curvature, turn = curvature * stretch**2, turn @ axes * stretch
    basis = space.basis @ turn

    steered = prices == 0
    bounds, units, offsets = _integer_bounds(core, basis, origin)
    shortfalls = np.where(steered, PENALTY * np.array([term.spread for term in terms]), prices)
    rows, floors = _rows(terms, basis, origin, space.limits @ turn, space.floors, *bounds)
    integers = (
        Integers(len(rows) - 2 * len(units), units, offsets, bounds[1].astype(np.float32)) if units.size else None
    )
    cost, pieces = np.append(slope @ basis, shortfalls) / unit, np.concatenate([term.pieces for term in terms])
    program = Program.of(cost, curvature, rows, floors, pieces, [t.masses for t in terms], [t.budget for t in terms])
    multipliers = np.where(steered, 1.0, prices / unit)
    smoothing = Smoothing.of(program, [term.target for term in terms], multipliers, steered, _STIFFNESS)
    inverse = _inverse(terms, basis, core.integer)
    exact = (
        is_exact(model)
        and space.complete
        and entries <= _LARGEST_TABLE
        and all(t.by_mass and is_listed_whole(t.outcomes) for t in tails)
    )
    return Reduction(program, smoothing, origin, basis, inverse, core.objective(origin), unit, integers, exact)


def _pinned_levels(model: Model, z: Array) -> tuple[Array, list[Tail], Array]:
    """A level that stands alone needs no coordinate: it is at its floor, or its term's shortfall stands for it.

    Returns the point with those levels in place, the terms that matter, and those levels.
    """
    core, origin, tails, pinned = model.core, z.copy(), [], []
    for tail in model.tails:
        level = tail.level
        floored = core.isolated[level] and core.cost[level] == 0
        if floored or _price(core, level):
            pinned.append(level)
            origin[level] = core.lower[level] if floored and np.isfinite(core.lower[level]) else tail.reached(z)
        if not (floored and np.isinf(core.lower[level])):
            tails.append(tail)
    return origin, tails, np.array(pinned, dtype=int)


def _price(core: Core, level: int) -> float:
    unbounded = np.isinf(core.lower[level]) and np.isinf(core.upper[level])
    return max(-core.cost[level], 0.0) if core.isolated[level] and unbounded else 0.0


def _term(tail: Tail, core: Core, points: Array, share: float) -> _Term:
    outcomes, masses, values = tail.outcomes, tail.probs, tail.outcomes.values(points[0])
    worst, edge = tail.split(values)
    budget, target = tail.budget, float(masses[worst].sum() + masses[edge] / 2)
    if not tail.by_mass:  # its own rule says what may be dropped, and this is the mass that it allows here
        budget = target
    elif not (tail.equally_likely or tail.convex):
        target = budget
    # As a normal distribution's would be, from the quantile to the middle of the rest, so that no outlier sets it.
    middle = (1 + target) / 2
    spread = (quantile(values, masses, middle) - values[edge]) / (ndtri(middle) - ndtri(target))
    spread = spread if spread > 1e-4 else max(float(values.std()), 0.05)
    if share < 1 and isinstance(outcomes, Affine):
        chosen = np.sort(np.random.default_rng(0).permutation(len(masses))[: max(int(share * len(masses)), 1000)])
        outcomes, masses = outcomes.subset(chosen), masses[chosen] / masses[chosen].sum()
    return _Term(*listed(outcomes, points), masses, budget, target, spread, tail.level, _price(core, tail.level))


def _slopes(term: _Term, rows: slice | Array, basis: Array) -> Array:
    """Of these rows' margins over the level, in spreads."""
    outcomes = term.outcomes
    directions = outcomes.gain[:, None] * basis[outcomes.columns] / term.spread
    return dense(outcomes.matrix[rows] @ directions) - basis[term.level] / term.spread


def _metric(terms: list[_Term], basis: Array) -> Array:
    """Distance as the spread that a step adds to the outcomes, so that a common factor does not slow the search."""
    size = basis.shape[1]
    metric, variances = np.zeros((size, size)), []
    for term in terms:
        count = len(term.outcomes.offset)
        slopes = _slopes(term, np.arange(0, count, -(-count // _SAMPLE)), basis)
        if (lengths := np.linalg.norm(slopes, axis=1, keepdims=True)).any():
            longest = _OUTLYING * np.median(lengths[lengths > 0])
            slopes *= longest / np.maximum(lengths, longest)
        slopes -= slopes.mean(axis=0)
        level = basis[term.level] / term.spread
        metric += slopes.T @ slopes / len(slopes) + np.outer(level, level)
        variances.append(1 / term.spread**2)
    # With many columns the sample has directions of almost no spread, along which a step would run away.
    return metric + _RIDGE * max(size / 25, 1) ** 1.2 * np.median(variances) * basis.T @ basis


def _inverse(terms: list[_Term], basis: Array, integer: Array) -> Array:
    """From a step to its coordinates. The columns that terms read count most, as others may be stale or missing."""
    weights = np.full(len(basis), 1e-4)
    weights[integer] = 1.0
    for term in terms:
        weights[term.outcomes.columns] = 1.0
    weighted = weights[:, None] * basis
    return np.linalg.solve(basis.T @ weighted, weighted.T).T


def _integer_bounds(core: Core, basis: Array, origin: Array) -> tuple[tuple[Array, Array], Array, Array]:
    """A pair of rows of unit length and their floors for each integer that can move, its unit and its offset."""
    columns = np.flatnonzero(core.integer & (np.abs(basis).max(axis=1) > tolerances.RANK))
    units, offsets = 1 / np.linalg.norm(basis[columns], axis=1), origin[columns]
    lower = np.ceil(np.maximum(core.lower[columns], offsets - _FURTHEST) - tolerances.SOLVER)
    upper = np.floor(np.minimum(core.upper[columns], offsets + _FURTHEST) + tolerances.SOLVER)
    rows = np.stack([basis[columns], -basis[columns]], axis=1) * units[:, None, None]
    floors = np.column_stack([lower - offsets, offsets - upper]) * units[:, None]
    return (rows.reshape(-1, basis.shape[1]), floors.ravel()), units, offsets


def _rows(
    terms: list[_Term], basis: Array, origin: Array, limits: Array, floors: Array, bounds: Array, ends: Array
) -> tuple[Array, Array]:
    """Those of all scenarios, the limits at unit length, 0 under each penalised shortfall, and the integers' bounds."""
    size, penalised = basis.shape[1], [index for index, term in enumerate(terms) if not term.price]
    count = sum(len(term.outcomes.offset) for term in terms)
    rows = aligned(
        count + len(limits) + len(penalised) + len(bounds), whole_vectors(size + len(terms)), dtype=np.float32
    )
    start, sides = 0, []
    for index, term in enumerate(terms):
        outcomes = term.outcomes
        own = rows[start : (start := start + len(outcomes.offset))]
        for first in range(0, len(own), _CHUNK):
            own[first : first + _CHUNK, :size] = _slopes(term, slice(first, first + _CHUNK), basis)
        own[:, size + index] = 1
        values = outcomes.matrix @ (outcomes.gain * origin[outcomes.columns]) + outcomes.offset
        sides.append((origin[term.level] - values) / term.spread)
    lengths = np.linalg.norm(limits, axis=1)
    rows[count : count + len(limits), :size] = limits / lengths[:, None]
    rows[count + len(limits) + np.arange(len(penalised)), size + np.array(penalised, dtype=int)] = 1
    rows[len(rows) - len(bounds) :, :size] = bounds
    return rows, np.clip(np.concatenate([*sides, floors / lengths, np.zeros(len(penalised)), ends]), -1e20, 1e20)
