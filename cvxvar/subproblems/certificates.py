"""Checks in double precision that a solver's multipliers show a core to be empty."""

import numpy as np

from ..model.core import Core
from ..numerics import tolerances
from ..numerics.arrays import Array

_REACH = 100 * tolerances.FAR  # scaled; a column without a bound is ruled out up to this, where the sum leaves it open


def proves_empty(core: Core, row_duals: Array, cone_duals: Array | None = None) -> bool:
    """Farkas' lemma: a sum of the rows and cones that no point within the bounds can meet.

    Multipliers are positive at a lower limit. Those of the cones must lie in the dual cones.
    """
    sides = np.where(row_duals > 0, core.rows.lower, core.rows.upper)
    duals = np.where(np.isfinite(sides), row_duals, 0.0)
    needs = duals * np.where(duals != 0, sides, 0.0)
    slopes, rounding = duals @ core.matrix, np.abs(duals) @ core.absolute
    if cone_duals is not None and core.cone_matrix is not None:
        slopes, needs = slopes + cone_duals @ core.cone_matrix, np.append(needs, -cone_duals * core.cone_offset)
    ends = np.where(slopes > 0, core.upper, core.lower)
    ends = np.where(np.isfinite(ends), ends, np.sign(slopes) * _REACH)
    return bool(needs.sum() - slopes @ ends > 1e-14 * (np.abs(needs).sum() + rounding @ np.abs(ends)))
