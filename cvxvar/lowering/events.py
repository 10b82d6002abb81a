"""What follows from the numbers of a `prob` event: the units of its parts, and the margin of a strict inequality."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..model.composite import Composite
from ..model.core import Core
from ..model.outcomes import Affine
from ..model.terms import Share
from ..numerics import tolerances
from ..numerics.arrays import Array, dense, power_of_two

_UNEVEN = 16.0  # the ratio of sizes from which parts are scaled apart: less would copy tables that serve as they are


def in_own_units(term: Any, sizes: Array) -> Any:
    """A joint event with each part scaled to the same size. Each is compared with 0, so it is the same event."""
    if not isinstance(term, Share):
        return term
    outcomes = term.outcomes
    if isinstance(outcomes, Affine) and outcomes.width > 1:
        sample = outcomes.sample()
        lengths = np.maximum(abs(sample.block) @ sizes[sample.columns], np.abs(sample.offset))
        if (factors := evening(lengths.reshape(-1, outcomes.width))) is not None:
            rows = np.tile(factors, outcomes.count)
            matrix = sp.csr_array(sp.diags(rows) @ outcomes.matrix) if sp.issparse(outcomes.matrix) else None
            matrix = outcomes.matrix * rows[:, None] if matrix is None else matrix
            return replace(term, outcomes=replace(outcomes, matrix=matrix, offset=outcomes.offset * rows))
    if isinstance(outcomes, Composite) and outcomes.index.shape[1] > 1:
        y = outcomes.gain * sizes[outcomes.columns] * (1 + np.cos(np.arange(len(outcomes.columns))) / 4)
        lengths = np.maximum(*(np.abs(outcomes.formula.value(share * y)) for share in (0, 1)))
        if (factors := evening(lengths[outcomes.index])) is not None:
            rows = np.ones(len(lengths))
            rows[outcomes.index] = factors
            return replace(term, outcomes=replace(outcomes, formula=outcomes.formula.times(rows)))
    return term


def evening(lengths: Array) -> Array | None:
    """A factor for each part, from the sizes of its entries in some scenarios. None if they are alike already."""
    typical = np.median(lengths, axis=0)
    typical = np.where(typical > 0, typical, lengths.max(axis=0))
    known = typical > tolerances.ROUNDING * typical.max()
    if not known.any() or typical[known].max() <= _UNEVEN * typical[known].min():
        return None
    return np.where(known, 1 / power_of_two(typical / np.median(typical[known])), 1.0)


def margin_of(term: Share, most: float) -> float:
    """By how much the search clears this scaled term's strict inequality.

    It is small beside the event's constants, and more than the allowance with which `prob` counts a scenario as met.
    """
    outcomes, origin = term.outcomes, np.zeros(term.outcomes.columns.max(initial=-1) + 1)
    constants = np.abs(outcomes.offset if isinstance(outcomes, Affine) else outcomes.values(origin))
    constants = constants[np.isfinite(constants) & (constants > tolerances.ROUNDING)]
    if not constants.size:
        return most
    typical = float(np.median(constants))
    return max(min(most, typical / 16), 20 * tolerances.EVENT * typical)


def least_step(term: Share, core: Core) -> float:
    """The least positive value that the outcomes can take, if they are whole multiples of integers. Otherwise 0."""
    outcomes = term.outcomes
    if not (isinstance(outcomes, Affine) and outcomes.exact is None and core.integer[outcomes.columns].all()):
        return 0.0
    entries = outcomes.matrix.data if sp.issparse(outcomes.matrix) else dense(outcomes.matrix)
    if (entries % 1).any() or (outcomes.gain % 1).any():
        return 0.0
    return float(np.where(outcomes.offset % 1 > 0, outcomes.offset % 1, 1.0).min())
