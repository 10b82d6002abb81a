"""Scales columns, rows and the objective, so that the Model is the same whatever the user's units."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..numerics import tolerances
from ..numerics.arrays import Array, power_of_two
from .core import Core, row_max
from .presolve import implied_bounds, tightened
from .sizes import column_sizes, forced_sizes
from .symmetry import Symmetries

_FORCINGS = 3  # rounds in which equalities resize variables: more follow longer chains, at a factorisation each
_DEAREST = 64.0  # scaled cost of a penalised column: more costs the solvers digits, less shrinks its other entries
_FAINTEST = 1e-6  # scaled cost of a column that may go far: with less a solver sees no gain, more swells its entries


class Signs(NamedTuple):
    """What a rewrite takes as given."""

    denominators: tuple[tuple[int, ...], ...] = ()  # each entry's sign, for each of `ratios_of` the problem
    inverted: bool = False  # whether a ratio in the objective is turned over, as a reward for each unit of risk is
    proven: bool = True  # whether the denominators are known to have these signs at all feasible points
    revised: bool = False  # whether the other choice of `inverted` was tried already


class Hints(NamedTuple):
    """What an earlier solve has shown of the scales."""

    sizes: Array | None = None  # of some columns, with 0 for the others
    objective: float = np.inf  # at most
    relax_far_limits: bool = True  # whether far limits are set aside
    signs: Signs = Signs()
    margin: float = tolerances.STRICT  # scaled; by which the search clears a strict inequality, at most


class Scales(NamedTuple):
    """Original = scale * scaled, for columns, rows, cone rows and the objective. `reach` bounds a scaled column."""

    columns: Array
    rows: Array
    cones: Array
    objective: float
    reach: Array
    turn: sp.csr_array | None = None  # what was done to the cone rows before they were scaled


def scaled(core: Core, terms: list[Any], variables: list[Array], hints: Hints) -> tuple[Core, list[Any], Scales]:
    """`variables` holds the columns of each of the user's."""
    lower, upper = box = implied_bounds(core)
    core, reach = tightened(core, lower, upper), np.maximum(np.abs(lower), np.abs(upper))
    given = np.zeros(core.size) if hints.sizes is None else hints.sizes
    cones = None if core.cone_matrix is None else Symmetries(core, np.clip(0, lower, upper))
    sizes = column_sizes(core, cones, terms, variables, box, given, hints.relax_far_limits)
    for _ in variables[:_FORCINGS]:
        if (forced := forced_sizes(core, sizes, variables)) is None:
            break
        given = np.where(given > 0, given, forced)
        sizes = column_sizes(core, cones, terms, variables, box, given, hints.relax_far_limits)
    if (evened := [term.evened(sizes) for term in terms]) != terms:
        terms, sizes = evened, column_sizes(core, cones, evened, variables, box, given, hints.relax_far_limits)
    prices = price_sizes(core, sizes)
    unit = float(power_of_two(np.array(min(prices.max(initial=0.0), hints.objective))))
    dear = (prices > _DEAREST * unit) & ~core.integer
    room = np.abs(np.where(core.cost < 0, upper, lower)) / sizes  # on the side that the cost favours
    faint = (core.cost != 0) & (prices < _FAINTEST * unit) & ~core.integer & (np.isfinite(room) | core.isolated)
    faint &= room > tolerances.FAR
    for chosen, price in ((dear, _DEAREST), (faint, _FAINTEST)):
        chosen[np.concatenate([np.zeros(0, dtype=int), *(term.outputs for term in terms)])] = False
        sizes[chosen] *= power_of_two(np.minimum(price * unit / prices[chosen], np.where(faint, room, 1.0)[chosen]))

    values = core.rows.values * sizes[core.rows.columns]
    row_sizes = power_of_two(row_max(np.abs(values), core.rows.starts))
    rows = core.rows._replace(
        values=values / row_sizes[core.rows.owners],
        lower=core.rows.lower / row_sizes,
        upper=core.rows.upper / row_sizes,
    )
    cone_matrix, cone_sizes, quadratic, turn = None, np.ones(0), None, None
    if cones is not None and (balanced := cones.balanced(sizes)) is not None:
        matrix, offset, turn = balanced
        core = replace(core, cone_matrix=matrix, cone_offset=offset)
    if core.cone_matrix is not None:  # the rows of a cone must share their scale
        cone_matrix = core.cone_matrix @ sp.diags(sizes)
        each = np.maximum(row_max(np.abs(cone_matrix.data), cone_matrix.indptr), np.abs(core.cone_offset))
        lengths = [cone.size for cone in core.cones]
        cone_sizes = np.repeat(power_of_two(row_max(each, np.cumsum([0, *lengths]))), lengths)
        cone_matrix = sp.csr_array(sp.diags(1 / cone_sizes) @ cone_matrix)
    if core.quadratic is not None:
        quadratic = sp.csr_array(sp.diags(sizes) @ core.quadratic @ sp.diags(sizes / unit))
    new = replace(
        core,
        cost=core.cost * sizes / unit,
        quadratic=quadratic,
        constant=core.constant / unit,
        lower=core.lower / sizes,
        upper=core.upper / sizes,
        rows=rows,
        cone_matrix=cone_matrix,
        cone_offset=core.cone_offset / cone_sizes,
    )
    scales = Scales(sizes, row_sizes, cone_sizes, unit, reach / sizes, turn)
    return new, [term.rescaled(sizes) for term in terms], scales


def price_sizes(core: Core, sizes: Array) -> Array:
    """How much each column adds to the objective at this size."""
    curved = 0.0 if core.quadratic is None else core.quadratic.diagonal() * sizes**2
    return np.maximum(np.abs(core.cost * sizes), curved)
