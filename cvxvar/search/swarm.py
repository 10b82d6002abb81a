"""Continuation for many starts at once: each walker follows the smoothed quantiles while their width shrinks."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..model.model import Model
from ..model.outcomes import Affine
from ..model.terms import Hinge, Spectrum, Tail
from ..subproblems.backend import Context
from .forces import Force, HingeForce, QuantileForce, SpectrumForce
from .frame import FLOAT, Frame, fits, metric

P = dict(
    h0=0.25,
    hr=4,
    g0=0.08,
    gr=4,
    h1=0.007,
    stages=12,
    gst=10,
    it=8,
    step=0.8,
    noise=0.6,
    init=0.65,
    kick=8,
    mom=0.4,
    blur=2.0,
    bias=3.0,
    bs=2.0,
    kp=3.0,
    ki=0.2,
    ps=0.0,
    cross=0.6,
)
_LARGEST_TABLE = 1.2e8  # entries of the single-precision copy of the scenarios


class Flight(NamedTuple):
    """Where the walkers ended, best first, and the multipliers that held their constraints, as logarithms."""

    points: Array
    pressures: Array


def can_swarm(model: Model) -> bool:
    outcomes = [term.outcomes for term in model.terms if isinstance(term, Tail | Hinge | Spectrum)]
    if not (fits(model.core) and all(isinstance(each, Affine) for each in outcomes)):
        return False
    return (
        sum(tail.outcomes.count * getattr(tail.outcomes, "width", 1) for tail in model.tails) * model.core.size
        <= _LARGEST_TABLE
    )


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
        self.prices = -signs * core.cost[columns] * (core.isolated[columns] & np.isinf(limits))
        pinned = core.isolated[columns] & (np.isinf(limits) | (core.cost[columns] == 0))
        self.idle = pinned & np.isinf(limits) & (self.prices == 0)
        fixed = np.where(np.isinf(limits), 0.0, limits)[pinned]
        weights = metric(model).toarray()
        moving = np.union1d(columns, [term.threshold for term in terms if isinstance(term, Hinge)]).astype(int)
        weights[moving, moving] += 1
        self.frame = frame = Frame(core.with_bounds(columns[pinned], fixed, fixed), weights, origin[: core.size])
        self.forces: list[Force] = [
            QuantileForce(term, frame)
            if isinstance(term, Tail)
            else HingeForce(term, frame)
            if isinstance(term, Hinge)
            else SpectrumForce(term, frame)
            for term in terms
        ]
        self.spread = float(np.mean([force.field.spread for force in self.forces]))
        # A multiplier of this size balances the objective against a term.
        self.balance = max(float(np.linalg.norm(frame.cost)), self.prices.max()) or 1.0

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
        frame, forces = self.frame, self.forces

        def normal(*shape: int) -> Array:
            return rng.standard_normal(shape, dtype=FLOAT)

        unit = FLOAT(self.spread / np.sqrt(max(frame.size, 1)))
        known = frame.coordinates(np.array(elite)[:, : len(frame.origin)])
        widest, ratio, stages = (P["h0"], P["hr"], P["stages"]) if fresh else (P["g0"], P["gr"], P["gst"])
        first = (widest / ratio ** rng.random((count, 1))).astype(FLOAT)
        if fresh:
            position = known[0] + normal(count, frame.size) * unit * FLOAT(P["init"])
        else:
            one, other = known[(rng.random((2, count)) ** 2 * len(known)).astype(int)]
            position = one + (other - one) * rng.uniform(-P["cross"] / 2, P["cross"], (count, 1)).astype(FLOAT)
            position += normal(count, frame.size) * unit * first * FLOAT(P["kick"])
        blurs = [
            normal(count, len(force.field.probs)) * FLOAT(P["blur"]) if isinstance(force, QuantileForce) else FLOAT(0)
            for force in forces
        ]
        optimism = FLOAT(P["bias"]) + FLOAT(P["bs"]) * normal(count, 1)
        pressure = np.zeros((len(forces), count, 1), dtype=FLOAT) + (
            0 if pressures is None else pressures[:, None, None].astype(FLOAT)
        )
        pressure += FLOAT(P["ps"]) * normal(len(forces), count, 1)
        previous, limited = position, frame.project(position @ frame.limits.T)
        dual, last, cost = np.zeros_like(limited), first, frame.cost.astype(FLOAT)
        curved = None if frame.quadratic is None else frame.quadratic.astype(FLOAT)
        levels = [
            (FLOAT(force.sign * frame.origin[force.column]), (force.sign * frame.basis[force.column]).astype(FLOAT))
            for force in forces
        ]
        merit: Any = 0
        for stage in np.linspace(0, 1, int(stages)):
            widths = (first ** (1 - stage) * P["h1"] ** stage).astype(FLOAT)
            dual *= widths / last
            last, length = widths, FLOAT(P["step"] * self.spread) * widths
            states = [{"blur": blur * (widths * FLOAT(1 - stage))} for blur in blurs]
            damping = FLOAT(length.max() / (self.balance / self.spread))
            inverse, pull = frame.operators(float(damping))
            for noise in normal(int(P["it"]), count, frame.size) * (FLOAT(P["noise"]) * widths * unit):
                context.remaining()
                probe = position + FLOAT(P["mom"]) * (position - previous) + noise
                bend = 0 if curved is None else probe @ curved
                direction, total = -cost - bend, 0
                merit = ((cost + bend / 2) * probe).sum(axis=1, keepdims=True)
                for index, force in enumerate(forces):
                    if self.idle[index]:
                        continue
                    value, gradient = force.evaluate(probe, widths, states[index])
                    if self.prices[index] > 0:
                        multiplier = typical = FLOAT(self.prices[index])
                        total = total + multiplier
                    else:
                        base, slope = levels[index]
                        value, gradient = value - base - (probe @ slope)[:, None], gradient - slope
                        miss = -value / FLOAT(force.field.spread) - (
                            optimism * widths if isinstance(force, QuantileForce) else 0
                        )
                        miss = np.minimum(np.maximum(miss, -0.2), 0.2)
                        pressure[index] += FLOAT(P["ki"]) * miss
                        scale = FLOAT(self.balance / self.spread)
                        multiplier = scale * np.exp(pressure[index] + FLOAT(P["kp"]) * miss)
                        typical = scale * np.exp(pressure[index].mean())
                        total = total + np.maximum(multiplier, scale)
                    direction, merit = direction + multiplier * gradient, merit - typical * value
                target = probe + length / np.maximum(total, FLOAT(1e-9)) * direction + damping * bend
                previous, position = position, target @ inverse + (limited - dual) @ pull
                dual += position @ frame.limits.T
                limited = frame.project(dual)
                dual -= limited
        order = np.argsort(merit[:, 0])
        points = frame.points(position[order])
        return Flight(points[np.isfinite(points).all(axis=1)], np.clip(np.median(pressure, axis=(1, 2)), -4, 4))
