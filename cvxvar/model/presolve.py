"""Limits that cannot bind: big-Ms are cut to what the rows imply, and far limits are set aside."""

from dataclasses import dataclass, replace

import numpy as np

from ..numerics import tolerances
from ..numerics.arrays import Array
from .core import Core, Rows, row_max
from .model import Model
from .term import Term

_ROUNDS = 3  # of propagation: more follow longer chains of rows, and each costs a few passes over the matrix
_GROWTH_WORK = 3e6  # entries for further rounds, while they force more columns away from 0, with the same trade
_EXCESSIVE = 4.0  # times what is needed, from which a big-M is cut: less would also disturb sensible models
_FURTHEST = 1e12  # scaled; a limit that forces a point further is relaxed to this, as solvers take it for infinite


def implied_bounds(core: Core) -> tuple[Array, Array]:
    """Bounds on the columns that follow from the linear rows."""
    lower, upper, (rows, _) = core.lower.copy(), core.upper.copy(), _one_sided(core.rows)
    rising = rows.values > 0
    for done in range(1, min(core.size, int(_GROWTH_WORK / (len(rows.values) + 2000))) + _ROUNDS):
        forced = np.maximum(lower, -upper)
        with np.errstate(over="ignore"):
            limits = (rows.lower[rows.owners] - _others_at_most(rows, lower, upper)) / rows.values
        before = np.append(lower, upper)
        np.maximum.at(lower, rows.columns[rising], limits[rising])
        np.minimum.at(upper, rows.columns[~rising], limits[~rising])
        if np.array_equal(before, np.append(lower, upper)):
            break
        now = np.maximum(lower, -upper)  # as along a chain of compound growth
        if done >= _ROUNDS and not ((forced <= 0) & (now > 0)).any():
            break
    return lower, upper


def _one_sided(rows: Rows) -> tuple[Rows, Array]:
    """The rows as floors, and which row each came from."""
    sides = rows, Rows(rows.starts, rows.columns, -rows.values, -rows.upper, -rows.lower)
    both = Rows.stack(list(sides))
    kept = np.isfinite(both.lower)
    cells = kept[both.owners] & (both.values != 0)
    starts = np.append(0, np.cumsum(np.bincount(both.owners[cells], minlength=both.size)[kept]))
    floors = Rows(starts, both.columns[cells], both.values[cells], both.lower[kept], both.upper[kept])
    return floors, np.flatnonzero(kept) % max(rows.size, 1)


def _others_at_most(rows: Rows, lower: Array, upper: Array) -> Array:
    """For each entry, the most that the other entries of its row can sum to."""
    terms, owners = rows.values * np.where(rows.values > 0, upper[rows.columns], lower[rows.columns]), rows.owners
    endless = ~np.isfinite(terms)
    terms = np.where(endless, 0.0, terms)
    sums = np.bincount(owners, terms + 1e-15 * np.abs(terms), rows.size)[owners] - terms
    return np.where(
        np.bincount(owners, endless, rows.size)[owners] > endless, np.inf, sums + tolerances.SUM * np.abs(sums)
    )


def switches(core: Core) -> Array:
    """The entries that are big-Ms: a binary's, and the largest such, in an inequality with continuous columns."""
    rows, binary = core.rows, core.integer & (core.lower == 0) & (core.upper == 1)
    if not binary.any():
        return np.zeros(0, dtype=int)
    sizes, owners = np.abs(rows.values) * binary[rows.columns], rows.owners
    mixed = (np.bincount(owners, ~core.integer[rows.columns], rows.size) > 0) & np.isinf(rows.upper - rows.lower)
    cells = np.flatnonzero(mixed[owners] & (sizes > 0) & (sizes == row_max(sizes, rows.starts)[owners]))
    return cells[np.unique(owners[cells], return_index=True)[1]]


def with_big_ms_cut(core: Core, needed: Array) -> Core:
    """With each switch relaxing its row by no more than the `needed` amount, and as it was when it holds the row."""
    rows, cells = core.rows, switches(core)
    cut = np.abs(rows.values[cells]) > _EXCESSIVE * needed
    cells, needed, owners = cells[cut], needed[cut], rows.owners[cells[cut]]
    old, values, lower, upper = rows.values[cells], rows.values.copy(), rows.lower.copy(), rows.upper.copy()
    values[cells] = np.sign(old) * needed
    held_at_one = (old > 0) == np.isfinite(upper[owners])
    for side in (lower, upper):
        side[owners] = np.where(held_at_one, side[owners] - old + values[cells], side[owners])
    return replace(core, rows=rows._replace(values=values, lower=lower, upper=upper))


def tightened(core: Core, lower: Array, upper: Array) -> Core:
    """The same integer points, with each big-M cut to what these implied bounds need."""
    rows, cells = core.rows, switches(core)
    if not cells.size:
        return core
    owners, signs = rows.owners, np.where(np.isfinite(rows.upper), 1.0, -1.0)
    rest = rows.values * signs[owners]
    rest[cells] = 0
    with np.errstate(invalid="ignore"):
        terms = np.where(rest == 0, 0.0, rest * np.where(rest > 0, upper[rows.columns], lower[rows.columns]))
    most, spread = (np.bincount(owners, each, rows.size)[owners[cells]] for each in (terms, np.abs(terms)))
    limits = np.where(signs > 0, rows.upper, -rows.lower)[owners[cells]]
    held = limits - np.maximum(rows.values[cells] * signs[owners[cells]], 0)
    needed = np.maximum(most - held, 0) + tolerances.SUM * spread
    return with_big_ms_cut(core, np.where(needed > 0, needed, np.inf))


@dataclass(frozen=True, eq=False)
class FarLimits:
    """What was set aside. Without it the Model is a relaxation, which is the problem itself until a point passes it."""

    rows: Rows  # the bounds too
    tails: tuple[Term, ...]

    def _activity(self, z: Array) -> Array:
        z = z.copy()
        for tail in self.tails:
            z[tail.level] = tail.reached(z)
        return self.rows.matrix(len(z)) @ z

    def passed(self, z: Array) -> bool:
        activity = self._activity(z)
        return bool(((activity < self.rows.lower) | (activity > self.rows.upper)).any())

    def first_met(self, z: Array) -> float:
        """The multiple of this point at which the first limit would be met."""
        activity = self._activity(z)
        limits = np.where(activity > 0, self.rows.upper, self.rows.lower)[activity != 0] / activity[activity != 0]
        return float(limits[limits > 0].min(initial=np.inf))


def without_far_limits(model: Model, reach: Array) -> tuple[Model, FarLimits | None]:
    """`reach` is the most that each scaled column can be. People write a huge number for "no limit"."""
    core = model.core
    far = tolerances.FAR * np.clip(reach[core.integer].max(initial=1.0), 1, tolerances.FAR)  # integers are not scaled
    lower, upper = np.append(core.rows.lower, core.lower), np.append(core.rows.upper, core.upper)
    far = far * np.append(np.maximum(core.absolute @ np.ones(core.size), 1), np.ones(core.size))
    forced = np.maximum(lower, -upper)
    near_lower = np.minimum(np.where(lower < -far * np.maximum(forced, 1), -np.inf, lower), _FURTHEST)
    near_upper = np.maximum(np.where(upper > far * np.maximum(forced, 1), np.inf, upper), -_FURTHEST)
    aside = np.flatnonzero((near_lower != lower) | (near_upper != upper))
    if not aside.size:
        return model, None
    every = Rows.stack([core.rows, Rows.single(np.arange(core.size), 1.0, core.lower, core.upper)])
    lower, upper = np.where(near_lower == lower, -np.inf, lower), np.where(near_upper == upper, np.inf, upper)
    rows = Rows.of(np.arange(core.size), every.matrix(core.size)[aside], lower[aside], upper[aside])

    count = core.rows.size
    cells = (np.isfinite(near_lower) | np.isfinite(near_upper))[core.rows.owners]
    starts = np.append(0, np.cumsum(np.bincount(core.rows.owners[cells], minlength=count)))
    kept = Rows(starts, core.rows.columns[cells], core.rows.values[cells], near_lower[:count], near_upper[:count])
    core = replace(core, rows=kept, lower=near_lower[count:], upper=near_upper[count:])
    free = core.isolated & (core.cost == 0) & np.isinf(core.lower)
    idle = tuple(tail for tail in model.tails if free[tail.level])
    terms = tuple(term for term in model.terms if not any(term is tail for tail in idle))
    return Model(core, terms, model.decisions), FarLimits(rows, idle)
