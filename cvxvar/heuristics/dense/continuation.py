"""Continuation: each start follows the smoothed quantiles while their width shrinks.

Widths are in spreads of the outcomes, and the other settings in widths.
"""

import numpy as np

from ...kernels.continuation import ALLOWANCE, BLUR, LENGTH, SHAKE, STRETCH, WIDTH, Lanes, follow
from ...kernels.program import LANES, Program, Smoothing
from ...numerics.arrays import Array
from .reduction import LONGEST_STEP
from .starts import log_uniform
from .task import Task

_LAST_WIDTH = 0.055  # narrower ends nearer to a local optimum, which the polish also finds
_STAGES, _STEPS = 8, 8  # more end better, and leave less time for other starts
PASSES = 4 * _STAGES * _STEPS  # over all rows, which cost about as much as one continuation
_LENGTHS = 0.7, 0.105  # of the first and the last steps: long ones overshoot, which shakes off shallow basins
_SHAKE = 0.13, 0.52  # noise on each step: more finds narrow basins, and disturbs the descent into broad ones
_BLUR = 0.037, 0.45  # noise on each scenario, which fades: more keeps the starts apart, and leads them astray
_ALLOWANCE = 0.24, 0.35  # mean and deviation of how far a start may miss a floor: more finds basins near it, or wastes
_BIAS_FACTOR = 1.15  # on the bias of smoothing, as a start is rougher than the polished point at which it is measured
_DISTORTED = 0.6  # the share of the stages that see a distorted problem: more explores, fewer recover from it
_DISCOUNT = 1.0  # at most, on scenarios that the best point keeps: more drives starts further from its dropped set
_REWEIGHTING = 0.3  # of each scenario's mass, on a log scale, with the same trade
_TILT = 1.2  # at most, of the objective's length, with the same trade
_ROUGH = (
    250  # dropped scenarios beyond which the quantile is smoother, so that noise gives way to more, narrower stages
)
_FIRST_PRESSURE = 0.5  # the logarithm of a first multiplier: higher reaches a tight floor sooner, and a loose one later
_WORK_PER_CALL = 3e7  # entries times steps between two looks at the clock: fewer stop sooner, and cost more calls
_PROFILE = np.geomspace(1e-3, 2, LANES)  # the widths at which the bias of smoothing is measured


def continued(
    program: Program,
    smoothing: Smoothing,
    starts: Array,
    widths: Array,
    best: Array,
    task: Task,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Where the starts end from these first widths, best first, and the logarithms of their typical multipliers."""
    lanes, free, terms, seed = Lanes.blank(program), program.free, len(program.budgets), int(rng.integers(2**31))
    roughness = min(_ROUGH / np.sum(program.budgets * np.diff(program.first_scenarios) + 1), 1.0) ** 0.3
    stages = _schedule(widths, free, terms, roughness, rng)
    if smoothing.steered.any():
        for term, bias in enumerate(_smoothing_bias(program, smoothing, lanes, best)):
            stages[:, ALLOWANCE + term] += _BIAS_FACTOR * np.interp(stages[:, WIDTH], _PROFILE, bias)
    _place(program, lanes, starts.T)
    lanes.log_multipliers[:terms] = _FIRST_PRESSURE if task.log_multipliers is None else task.log_multipliers[:, None]
    early, at_once = int(_DISTORTED * len(stages)), max(int(_WORK_PER_CALL / (program.rows.size * _STEPS)), 1)
    distorted = _distorted(program, smoothing, task.parents[0].dropped, roughness, rng)
    for problem, part in ((distorted, stages[:early]), ((program, smoothing), stages[early:])):
        for first in range(0, len(part), at_once):
            task.context.remaining()
            follow(*problem, lanes, part[first : first + at_once], _STEPS, seed)

    ends = np.zeros(starts.shape)
    ends[:, :free] = lanes.position[:free].T
    log_multipliers = lanes.log_multipliers[:terms].mean(axis=1, dtype=float)
    multipliers = smoothing.multipliers * np.exp(log_multipliers * smoothing.steered)
    merits = ends @ program.cost + ends**2 @ program.curvature / 2 - multipliers @ lanes.levels[:terms]
    return ends[np.argsort(merits)[: np.isfinite(merits).sum()]], np.clip(np.nan_to_num(log_multipliers), -3, 4)


def _schedule(first: Array, free: int, terms: int, roughness: float, rng: np.random.Generator) -> Array:
    progress = np.linspace(0, 1, round(_STAGES / roughness))[:, None]
    widths = first ** (1 - progress) * (_LAST_WIDTH * roughness) ** progress
    lengths = np.minimum(widths * _LENGTHS[0] ** (1 - progress) * _LENGTHS[1] ** progress, LONGEST_STEP)
    stages = np.ones((len(progress), ALLOWANCE + terms, LANES), dtype=np.float32)
    stages[:, WIDTH], stages[:, LENGTH], stages[1:, STRETCH] = widths, lengths, lengths[1:] / lengths[:-1]
    stages[:, SHAKE] = widths * (log_uniform(_SHAKE, rng) * roughness / free**0.5)
    stages[:, BLUR] = widths * (1 - progress) * log_uniform(_BLUR, rng) * roughness
    stages[:, ALLOWANCE:] = widths[:, None] * rng.normal(*_ALLOWANCE, (terms, LANES))
    return stages


def _distorted(
    program: Program, smoothing: Smoothing, bits: int, roughness: float, rng: np.random.Generator
) -> tuple[Program, Smoothing]:
    """A problem with a tilted objective, in which it is cheaper to drop other scenarios than those of these bits."""
    if not bits:
        return program, smoothing
    count, free = len(program.masses), program.free
    dropped = np.unpackbits(np.frombuffer(bits.to_bytes(-(-count // 8), "little"), dtype=np.uint8), count=count) > 0
    factors = rng.lognormal(-((roughness * _REWEIGHTING) ** 2) / 2, roughness * _REWEIGHTING, count)
    factors[~dropped] /= 1 + roughness * _DISCOUNT * rng.random()
    masses = smoothing.masses * factors.astype(np.float32)[program.owners[: program.limits.start]]
    cost = program.cost.copy()
    cost[:free] += (
        roughness * _TILT * rng.random() ** 2 * np.linalg.norm(cost[:free]) / free**0.5 * rng.standard_normal(free)
    )
    return program._replace(cost=cost), smoothing._replace(masses=masses)


def _smoothing_bias(program: Program, smoothing: Smoothing, lanes: Lanes, point: Array) -> Array:
    """How far each term's smoothed quantile at a good point lies under its true one, at the widths of the profile.

    A floor is on the true quantile, so the smoothed one may miss it by that much.
    """
    stage = np.zeros((1, ALLOWANCE + len(program.budgets), LANES), dtype=np.float32)
    stage[0, WIDTH] = _PROFILE
    lanes.position[: program.free] = lanes.previous[: program.free] = point[: program.free, None]
    follow(program, smoothing, lanes, stage, 1, 0)
    levels = lanes.levels[: len(program.budgets)]
    return levels[:, :1] - levels


def _place(program: Program, lanes: Lanes, points: Array) -> None:
    free, limits = program.free, program.rows[program.limits, : program.free]
    lanes.position[:free] = lanes.previous[:free] = points[:free]
    values = np.maximum(limits @ lanes.position[:free], program.floors[program.limits, None])
    lanes.target[free : free + len(limits)], lanes.duals[:] = values, 0
