"""Continuation for many starts at once: each walker follows the smoothed quantiles while their width shrinks."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..model.model import Model
from ..model.outcomes import Affine
from ..model.terms import Hinge, Spectrum, Tail
from ..subproblems.backend import Context
from .forces import Force, QuantileForce, force_of
from .frame import FLOAT, Frame, fits, metric

# Widths are in spreads of the outcomes, and lengths in widths.
_FRESH_WIDTH, _BRED_WIDTH, _LAST_WIDTH = 0.25, 0.08, 0.01
_WIDTH_RANGE = 4.0  # each walker's first width is up to this much narrower
_STAGES, _STEPS = 11, 8
# Steps this long overshoot, which shakes a walker out of shallow basins. They calm down towards the end.
_FIRST_LENGTH, _LAST_LENGTH = 4.0, 2.0
_PACE_RANGE = 1.6  # by which walkers' steps differ either way, as the best length depends on the data
_MOMENTUM = 0.5
_NOISE = 0.6  # added to each step
_BLUR, _BLUR_RANGE = 0.8, 3.0  # added to each scenario
_SCATTER, _KICK = 0.65, 8.0  # of the starts: fresh ones in spreads, and bred ones in widths
_CROSSING = 0.6  # how far a start may lie from one parent towards the other
_OPTIMISM = 6.0  # the spread, among walkers, of how far a smoothed level is held above or below its floor
_PROPORTIONAL, _INTEGRAL = 5.0, 0.2  # gains of the controller that steers the multipliers
_LARGEST_TABLE = 1.2e8  # entries of the single-precision copy of the scenarios


class Flight(NamedTuple):
    """Where the walkers ended, best first, and the multipliers that held their constraints, as logarithms."""

    points: Array
    pressures: Array


def can_swarm(model: Model) -> bool:
    outcomes = [term.outcomes for term in model.terms if isinstance(term, Tail | Hinge | Spectrum)]
    rows = sum(tail.outcomes.count * getattr(tail.outcomes, "width", 1) for tail in model.tails)
    affine = all(isinstance(each, Affine) for each in outcomes)
    return affine and fits(model.core) and rows * model.core.size <= _LARGEST_TABLE


class Swarm:
    """Proximal gradient steps on `objective - sum(multiplier * term)`.

    A level that only the objective prices has a known multiplier. Every other term's multiplier is steered, walker by
    walker, by how far the term is from its level.
    """

    def __init__(self, model: Model, origin: Array) -> None:
        core = model.core
        terms = [term for term in model.terms if isinstance(term, Tail | Hinge | Spectrum)]
        columns = np.array([term.total if isinstance(term, Hinge) else term.level for term in terms])
        signs = np.array([-1.0 if isinstance(term, Hinge) else 1.0 for term in terms])
        limits = np.where(signs > 0, core.lower[columns], core.upper[columns])
        prices = -signs * core.cost[columns] * (core.isolated[columns] & np.isinf(limits))
        pinned = core.isolated[columns] & (np.isinf(limits) | (core.cost[columns] == 0))
        acting = np.flatnonzero(~(pinned & np.isinf(limits) & (prices == 0)))
        fixed = np.where(np.isinf(limits), 0.0, limits)[pinned]

        self.metric = metric(model).toarray()
        moving = np.union1d(columns, [term.threshold for term in terms if isinstance(term, Hinge)]).astype(int)
        self.metric[moving, moving] += 1
        self.frame = frame = Frame(core.with_bounds(columns[pinned], fixed, fixed), self.metric, origin[: core.size])
        self.forces, self.prices = [force_of(terms[index], frame) for index in acting], prices[acting].astype(FLOAT)
        self.levels = [
            (FLOAT(force.sign * frame.origin[force.column]), (force.sign * frame.basis[force.column]).astype(FLOAT))
            for force in self.forces
        ]
        self.cost = frame.cost.astype(FLOAT)
        self.quadratic = None if frame.quadratic is None else frame.quadratic.astype(FLOAT)
        self.spread = float(np.mean([force.field.spread for force in self.forces] or [1.0]))
        self.unit = FLOAT(self.spread / np.sqrt(max(frame.size, 1)))  # of noise in each coordinate
        # A multiplier of this size balances the objective against a term.
        self.balance = FLOAT((max(float(np.linalg.norm(frame.cost)), prices.max()) or 1.0) / self.spread)

    def fly(
        self,
        elite: list[Array],
        count: int,
        fresh: bool,
        pressures: Array | None,
        rng: np.random.Generator,
        context: Context,
    ) -> Flight:
        """A `fresh` flock spreads widely around the best point. A later one starts between two good points."""
        frame = self.frame
        first = ((_FRESH_WIDTH if fresh else _BRED_WIDTH) / _WIDTH_RANGE ** rng.random((count, 1))).astype(FLOAT)
        pace = (self.spread * _PACE_RANGE ** rng.uniform(-1, 1, (count, 1))).astype(FLOAT)
        position = previous = self._starts(elite, first, fresh, rng)
        blurs = [_blur(force, count, rng) for force in self.forces]
        optimism = FLOAT(_OPTIMISM) * _normal(rng, count, 1)
        pressure = np.zeros((len(self.forces), count, 1), dtype=FLOAT)
        if pressures is not None:
            pressure += pressures[:, None, None]
        limited = frame.project(position @ frame.limits.T)
        dual, length = np.zeros_like(limited), first
        for stage in np.linspace(0, 1, _STAGES):
            widths = (first ** (1 - stage) * _LAST_WIDTH**stage).astype(FLOAT)
            last, length = length, FLOAT(_FIRST_LENGTH ** (1 - stage) * _LAST_LENGTH**stage) * widths * pace
            dual *= length / last
            states = [{"blur": blur * (widths * FLOAT(1 - stage))} for blur in blurs]
            damping = length.max() / self.balance
            inverse, pull = frame.operators(float(damping))
            for noise in _normal(rng, _STEPS, count, frame.size) * (FLOAT(_NOISE) * widths * self.unit):
                context.remaining()
                probe = position + FLOAT(_MOMENTUM) * (position - previous) + noise
                bend: Any = 0 if self.quadratic is None else probe @ self.quadratic
                direction, merit = self._direction(probe, bend, widths, optimism, pressure, states)
                target = probe + length * direction + damping * bend
                previous, position = position, target @ inverse + (limited - dual) @ pull
                dual += position @ frame.limits.T
                limited = frame.project(dual)
                dual -= limited
        points = frame.points(position[np.argsort(merit[:, 0])])
        typical = np.array([np.median(each) for each in pressure])
        return Flight(points[np.isfinite(points).all(axis=1)], np.clip(typical, -4, 4))

    def _starts(self, elite: list[Array], widths: Array, fresh: bool, rng: np.random.Generator) -> Array:
        known = self.frame.coordinates(np.array([z[: len(self.frame.origin)] for z in elite]))
        scatter = _normal(rng, len(widths), self.frame.size) * self.unit
        if fresh:
            return known[0] + scatter * FLOAT(_SCATTER)
        one, other = known[(rng.random((2, len(widths))) ** 2 * len(known)).astype(int)]
        crossing = rng.uniform(-_CROSSING / 2, _CROSSING, (len(widths), 1)).astype(FLOAT)
        return one + (other - one) * crossing + scatter * widths * FLOAT(_KICK)

    def _direction(
        self, probe: Array, bend: Any, widths: Array, optimism: Array, pressure: Array, states: list[dict[str, Array]]
    ) -> tuple[Array, Array]:
        """Downhill, per unit of multiplier, and a merit that compares the walkers. Updates the pressures."""
        direction, total = -self.cost - bend, np.full(widths.shape, 1e-9, dtype=FLOAT)
        merit = ((self.cost + bend / 2) * probe).sum(axis=1, keepdims=True)
        for index, (force, price, (base, slope)) in enumerate(zip(self.forces, self.prices, self.levels)):
            value, gradient = force.evaluate(probe, widths, states[index])
            if price > 0:
                multiplier = typical = price
                total += price
            else:
                value, gradient = value - base - (probe @ slope)[:, None], gradient - slope
                allowed = optimism * widths if isinstance(force, QuantileForce) else 0
                miss = np.minimum(np.maximum(-value / FLOAT(force.field.spread) - allowed, -0.2), 0.2)
                pressure[index] += FLOAT(_INTEGRAL) * miss
                multiplier = self.balance * np.exp(pressure[index] + FLOAT(_PROPORTIONAL) * miss)
                typical = self.balance * np.exp(pressure[index].mean())
                total += np.maximum(multiplier, self.balance)
            direction, merit = direction + multiplier * gradient, merit - typical * value
        return direction / (total if self.forces else self.balance), merit


def _normal(rng: np.random.Generator, *shape: int) -> Array:
    return rng.standard_normal(shape, dtype=FLOAT)


def _blur(force: Force, count: int, rng: np.random.Generator) -> Array:
    scenarios = len(force.field.probs) if isinstance(force, QuantileForce) else 0
    return _normal(rng, count, scenarios) * (_BLUR * _BLUR_RANGE ** rng.uniform(-1, 1, (count, 1))).astype(FLOAT)
