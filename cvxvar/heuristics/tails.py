"""The default search on a continuous model with tail terms alone: where it begins, and whether it goes by blocks."""

import numpy as np

from ..convex.cvar_restriction import may_beat
from ..convex.routing import is_warm
from ..model.model import Model
from ..numerics.arrays import Array
from ..runtime.run import Run
from .dense.blocks import blocks_of
from .dense.effort import Effort
from .dense.engine import search
from .dense.sweeps import sweep
from .heuristic import LIGHT, Heuristic, Improve
from .starts import central_start, cvar_start, elastic_start, finish, smooth_starts

_MANY_BLOCKS = 16  # beyond which the CVaR restriction, whose cost grows faster than their number, is not the start


def _search(model: Model, run: Run, share: float, improve: Improve) -> list[Array]:
    effort = Effort.of(model, run.options.restarts, share)
    if len(blocks := blocks_of(model)) > 1:
        return _by_blocks(model, run, blocks, effort, share)
    if run.neighbours:
        return from_neighbours(model, run, effort)
    if not is_warm(model.core, run.context) and _only_floors(model):
        return _cvar_last(model, run, effort)
    return search(model, run, [*run.starts, elastic_start(model, run), *central_start(model, run)], effort)


def _by_blocks(model: Model, run: Run, blocks: list[Array], effort: Effort, share: float) -> list[Array]:
    late = len(blocks) > _MANY_BLOCKS and _only_floors(model)
    first = next(smooth_starts(model, run)) if late else elastic_start(model, run)
    points = sweep(model, run, [*run.starts, *run.neighbours[:2], first], blocks, share)
    if late and (z := _late_cvar(model, run, points[0])) is not None:
        points = sweep(model, run, [z], blocks, share)
    return points if run.value < np.inf else search(model, run, points, effort)


def from_neighbours(model: Model, run: Run, effort: Effort) -> list[Array]:
    own = [] if run.best is None or not run.best.feasible else [run.best.z]
    points = own + run.starts + run.neighbours
    return search(model, run, points[:1], effort, points[1:])


def _only_floors(model: Model) -> bool:
    """Whether no tail's level bears on the objective, so that the CVaR restriction's value is its point's true one."""
    core = model.core
    return all(tail.convex or (core.isolated[tail.level] and not core.cost[tail.level]) for tail in model.tails)


def _cvar_last(model: Model, run: Run, effort: Effort) -> list[Array]:
    """Without a warm solver the CVaR restriction costs more than the search, and afterwards it is seldom needed."""
    points = search(model, run, run.starts, effort)
    z = _late_cvar(model, run, points[0])
    return points if z is None else search(model, run, [z], effort, points)


def _late_cvar(model: Model, run: Run, near: Array) -> Array | None:
    """The CVaR restriction's point, if it beats the incumbent."""
    if run.value < np.inf and not may_beat(model, run.context, near, run.value):
        return None
    before, z = run.best, cvar_start(model, run)
    return None if run.best is before else z


def refine_tails(model: Model, run: Run, z: Array) -> None:
    if finish(model, run, z).feasible and not (model.convex or model.core.integer.any()):
        search(model, run, [z], Effort.of(model, None, LIGHT))


TAILS = Heuristic("dense search", lambda model: model.only_tails, _search, refine_tails)
