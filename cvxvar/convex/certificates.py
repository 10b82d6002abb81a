"""What a solver's multipliers prove, worked out again in double precision: a bound, or that a core is empty.

The multipliers weigh the rows and cones into one linear function, whose least value over the columns' bounds is the
bound (Neumaier and Shcherbina, 2004). On a column without a bound the slope must cancel. That is judged against the
column's own terms, so no scale enters, and the proof is exact for coefficients that differ by that share at most.
"""

import numpy as np
import scipy.sparse as sp

from ..model.cones import into_dual_cones
from ..model.core import Core
from ..model.presolve import implied_bounds
from ..numerics import tolerances
from ..numerics.arrays import Array, solved

_REPAIRS = 8  # of the multipliers: more save a few more proofs, and delay the verdict on those that are wrong
_NOISE = 1e-6  # a multiplier under this share of the costs, or of what it was before a repair, is tried as 0


def proven_bound(core: Core, z: Array, row_duals: Array, cone_duals: Array, inside: bool = False) -> float:
    """No point of the core has a lower objective. Multipliers are positive at a lower limit.

    `z` is the solver's point, and `inside` says that the cones' multipliers are known to lie in the dual cones.
    """
    gradient, sizes, constant = core.cost, np.abs(core.cost), core.constant
    if core.quadratic is not None:  # the tangent at z lies under the objective
        bend = core.quadratic @ z
        gradient, constant = gradient + bend, constant - z @ bend / 2
        sizes = sizes + np.abs(bend) + core.quadratic.diagonal() * np.maximum(np.abs(z), 1)
    if not np.isfinite(cone_duals).all():
        return -np.inf
    total = _Sum(core, row_duals, cone_duals if inside else into_dual_cones(core, cone_duals))
    tolerance = tolerances.CANCELLED_IN_MATRICES if any(c.kind == "psd" for c in core.cones) else tolerances.CANCELLED
    return constant + total.least(gradient, sizes, z, tolerance, np.inf)


def proves_empty(core: Core, row_duals: Array, cone_duals: Array | None = None) -> bool:
    """Farkas' lemma: a sum of the rows and cones that no point can meet, however far out."""
    zeros, cones = np.zeros(core.size), np.zeros(len(core.cone_offset)) if cone_duals is None else cone_duals
    tolerance = tolerances.SOLVER if cones.any() else tolerances.ROUNDING
    return _Sum(core, row_duals, into_dual_cones(core, cones)).least(zeros, zeros, zeros, tolerance, 0.0) > 0


class _Sum:
    """The rows and then the cones' rows as one table of entries, with a multiplier for each."""

    def __init__(self, core: Core, row_duals: Array, cone_duals: Array) -> None:
        self.core, self.duals = core, np.concatenate([row_duals, cone_duals])
        self.owners, self.columns, self.values = core.rows.owners, core.rows.columns, core.rows.values
        if (cones := core.cone_matrix) is not None:
            owners = core.rows.size + np.repeat(np.arange(cones.shape[0]), np.diff(cones.indptr))
            self.owners, self.columns = np.append(self.owners, owners), np.append(self.columns, cones.indices)
            self.values = np.append(self.values, cones.data)

    def least(self, gradient: Array, sizes: Array, z: Array, tolerance: float, enough: float) -> float:
        """A bound on `gradient @ x` over the core. `sizes` are those of the terms behind the gradient."""
        core, best, reach = self.core, -np.inf, np.maximum(np.abs(z), 1)
        lower, upper = core.lower, core.upper
        if not np.isfinite(self.duals).all():
            return best
        for _ in range(_REPAIRS):
            sides = np.append(
                np.where(self.duals[: core.rows.size] > 0, core.rows.lower, core.rows.upper), -core.cone_offset
            )
            self.duals = np.where(np.isfinite(sides), self.duals, 0.0)
            needs, entries = self.duals * np.where(self.duals != 0, sides, 0.0), self.values * self.duals[self.owners]
            slopes = gradient - np.bincount(self.columns, entries, core.size)
            terms = sizes + np.bincount(self.columns, np.abs(entries), core.size)
            ends = np.where(slopes > 0, lower, upper)
            far, cancelled = np.abs(ends - z) > 10 * reach, np.abs(slopes) <= tolerance * terms
            ends = np.where(far & cancelled, z - np.sign(slopes) * reach, ends)
            if np.isfinite(ends).all():
                rounding = tolerances.ROUNDING / 10 * (np.abs(needs).sum() + terms @ np.abs(ends))
                best = max(best, float(needs.sum() + slopes @ ends - rounding))
            left = far & ~cancelled
            if best > enough or np.abs(slopes[left]) @ np.abs(ends - z)[left] <= tolerances.SOLVER * (enough > 0):
                break
            wide = (upper - lower > 10 * reach) & (terms > 0)
            idle = wide & (terms < _NOISE * (min(sizes.max(), 1.0) or terms.max())) & (gradient == 0)
            if (idle & left).any():  # an interior-point solver gives every row some multiplier, binding or not
                factors = np.ones(len(self.duals))
                factors[self.owners[idle[self.columns]]] = 0
                self._scale(factors)
            elif lower is core.lower:
                lower, upper = implied_bounds(core)
            else:
                self._repair((left | (wide & cancelled)) & (terms > 0), entries, slopes, terms)
        return best

    def _repair(self, columns: Array, entries: Array, slopes: Array, terms: Array) -> None:
        """The least relative change of the multipliers that cancels the slopes of the columns of this mask."""
        cells, count = columns[self.columns] & (entries != 0), int(columns.sum())
        places = (np.cumsum(columns) - 1)[self.columns[cells]], self.owners[cells]
        table = sp.csr_array((entries[cells] / terms[self.columns[cells]], places), shape=(count, len(self.duals)))
        normal = table @ table.T + tolerances.ROUNDING * sp.identity(count)
        factors = 1 + table.T @ solved(normal, slopes[columns] / terms[columns])
        self._scale(np.where(np.abs(factors) > _NOISE, factors, 0.0))

    def _scale(self, factors: Array) -> None:
        rows, cones = np.split(self.duals * factors, [self.core.rows.size])
        self.duals = np.append(rows, into_dual_cones(self.core, cones))
