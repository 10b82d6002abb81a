"""Starts for a difference-of-convex descent: new ones that cover the feasible set, and ones bred from the best ends."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...convex.interior import solve_conic
from ...model.model import Model
from ...numerics.arrays import Array
from ...runtime.run import Run
from ..starts import projected, require_point

_SPREADS = 0.2, 4.0  # scaled, of new starts without bounds: wide ones end on the boundary, narrow ones inside
_KICKS = 0.1, 1.0  # of a bred start, relative to its parent: more find other basins, and fewer keep what was good
_PENALTIES = 0.01, 1.0  # at first: under a low one the objective leads, and under a high one the start does
_RELEASE = 0.03, 0.5  # of a parent's last penalty, with the same trade
_INWARDS = 0.05  # towards the centre, so that a start lies inside every atom's domain: more loses the corners


class Start(NamedTuple):
    target: Array  # which need not be in the convex part
    penalty: float
    inside: bool = False  # whether it is


def centre_of(model: Model, run: Run) -> Array:
    """A point well inside the convex part, where an interior-point method ends if it has no objective."""
    answer = solve_conic(model.core.with_cost(np.zeros(model.core.size)), run.context)
    if answer.found:
        return answer.z
    require_point(solution := projected(model, run.context, np.zeros(model.core.size)), run)
    return solution.z


def new_start(model: Model, centre: Array, rng: np.random.Generator) -> Start:
    core = model.core
    target = centre + _log_uniform(_SPREADS, rng) * rng.standard_normal(core.size)
    boxed = np.flatnonzero(np.isfinite(core.upper - core.lower))
    shares = rng.random(len(boxed)) if rng.random() < 0.5 else rng.random(len(boxed)) < rng.uniform(0.2, 0.8)
    target[boxed] = core.lower[boxed] + shares * (core.upper - core.lower)[boxed]
    return Start(np.clip(target, -1e3, 1e3), _log_uniform(_PENALTIES, rng))


def bred_start(
    model: Model, centre: Array, one: Array, other: Array, penalty: float, rng: np.random.Generator
) -> Start:
    """A parent with some variables from another, or with some or all of them moved."""
    own = np.zeros(len(one), dtype=bool)
    own[model.decisions] = True
    kind, chosen = rng.integers(3), own & (rng.random(len(one)) < rng.uniform(0.1, 0.5))
    size = np.sqrt(np.mean((one - centre)[own] ** 2)) + 1e-3
    target = one + _log_uniform(_KICKS, rng) * size * rng.standard_normal(len(one)) * (1.0 if kind == 0 else 0.2)
    if kind == 1 and not np.allclose(one[own], other[own], atol=1e-3):
        target[chosen] = other[chosen]
    elif kind:
        target[chosen] = (2 * centre - one)[chosen]
    return Start(target, max(penalty * _log_uniform(_RELEASE, rng), _PENALTIES[0]))


def placed(model: Model, run: Run, start: Start, centre: Array) -> Array:
    if start.inside:
        return start.target
    solution = projected(model, replace(run.context, rough=True), start.target)
    return inwards(solution.z, centre) if solution.found else centre


def inwards(z: Array, centre: Array) -> Array:
    return z + _INWARDS * (centre - z)


def _log_uniform(span: tuple[float, float], rng: np.random.Generator) -> float:
    return float(span[0] * (span[1] / span[0]) ** rng.random())
