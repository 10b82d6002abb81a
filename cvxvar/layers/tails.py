"""The default search on a continuous model with tail terms alone: where it begins, and whether it goes by blocks."""

import numpy as np

from ..model.model import Model
from ..numerics.arrays import Array
from ..search.blocks import blocks_of
from ..search.effort import Effort
from ..search.engine import search
from ..search.sweeps import sweep
from ..steps.run import Run
from ..steps.starts import cvar_start, elastic_start, smooth_starts
from ..subproblems.restriction import may_beat
from ..subproblems.routing import is_warm

_MANY_BLOCKS = 16  # beyond which the CVaR restriction, whose cost grows faster than their number, is not the start


def over_tails(model: Model, run: Run, share: float) -> list[Array]:
    effort = Effort.of(model, run.options.restarts, share)
    if len(blocks := blocks_of(model)) > 1:
        return _by_blocks(model, run, blocks, effort, share)
    if run.guests:
        return from_guests(model, run, effort)
    if not is_warm(model.core, run.context) and _only_floors(model):
        return _cvar_last(model, run, effort)
    return search(model, run, [*run.starts, elastic_start(model, run)], effort)


def _by_blocks(model: Model, run: Run, blocks: list[Array], effort: Effort, share: float) -> list[Array]:
    late = len(blocks) > _MANY_BLOCKS and _only_floors(model)
    first = next(smooth_starts(model, run)) if late else elastic_start(model, run)
    points = sweep(model, run, [*run.starts, *run.guests[:2], first], blocks, share)
    if late and (z := _late_cvar(model, run, points[0])) is not None:
        points = sweep(model, run, [z], blocks, share)
    return points if run.value < np.inf else search(model, run, points, effort)


def from_guests(model: Model, run: Run, effort: Effort) -> list[Array]:
    own = [] if run.best is None or not run.best.feasible else [run.best.z]
    points = own + run.starts + run.guests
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
