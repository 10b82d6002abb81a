"""Column generation around a solver that starts afresh: most columns of a wide model stay at a bound, unseen."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..model.answer import Answer, Status
from ..model.core import Core, Rows
from ..numerics import tolerances
from ..numerics.arrays import Array
from ..runtime.context import Context
from .certificates import proven_bound

_FEWEST = 600  # columns that can rest at a bound, from which it pays to leave some out
_DENSE = 8  # entries of the rows for each of those, likewise
_JOINING = 120  # columns at a time: more take fewer rounds, each dearer


class ColumnGeneration:
    """A solver that remembers which columns were needed. Its answers and bounds are those of the whole core."""

    def __init__(self, solver: Callable[[Core, Context], Answer]) -> None:
        self.solver, self.wanted = solver, np.zeros(0)  # by column: the higher, the likelier to be needed

    def suggest(self, needed: Array) -> None:
        """Begin with the columns of this mask."""
        known = np.append(self.wanted, np.ones(max(len(needed) - len(self.wanted), 0))) if self.wanted.size else None
        self.wanted = np.where(needed, 1.0, -1.0 if known is None else np.minimum(known[: len(needed)], 0))

    def __call__(self, core: Core, context: Context) -> Answer:
        resting = np.isfinite(core.lower) & (core.lower < core.upper)
        if core.cone_matrix is not None:
            resting[core.cone_matrix.indices] = False
        if resting.sum() < _FEWEST or np.count_nonzero(resting[core.rows.columns]) < _DENSE * resting.sum():
            return self.solver(core, context)
        if not self.wanted.size:
            self.wanted = -core.cost - np.abs(core.cost).max()
        self.wanted = np.append(self.wanted, np.ones(core.size - len(self.wanted)))
        candidates = np.flatnonzero(resting)
        candidates = candidates[np.argsort(-self.wanted[candidates], kind="stable")]
        count = int(np.count_nonzero(self.wanted[candidates] > 0)) + _JOINING
        while True:
            resting[candidates[:count]] = False
            answer = self._without(core, resting, context)
            if answer.status is Status.UNBOUNDED or not resting.any():
                return answer
            candidates = np.flatnonzero(resting)
            if answer.status is not Status.OPTIMAL:  # too few columns, perhaps
                count = core.size - len(candidates)
                continue
            candidates = candidates[np.argsort(answer.column_duals[candidates], kind="stable")]
            self.wanted = np.where(answer.z > core.lower + tolerances.CORE, 1.0, -np.abs(answer.column_duals))
            gaining = np.count_nonzero(answer.column_duals[candidates] < -tolerances.SOLVER)
            if not gaining:
                bound = proven_bound(core, answer.z, answer.row_duals, answer.cone_duals, inside=True)
                return answer._replace(bound=min(bound, answer.value))
            count = _JOINING

    def _without(self, core: Core, resting: Array, context: Context) -> Answer:
        """With those columns at their lower bounds, and their reduced costs as their multipliers."""
        kept, z = np.flatnonzero(~resting), np.where(resting, core.lower, 0.0)
        used, bend = core.matrix @ z, np.zeros(core.size) if core.quadratic is None else core.quadratic @ z
        part = replace(
            core,
            cost=(core.cost + bend)[kept],
            quadratic=None if core.quadratic is None else sp.csr_array(core.quadratic[kept][:, kept]),
            constant=core.objective(z),
            lower=core.lower[kept],
            upper=core.upper[kept],
            integer=core.integer[kept],
            rows=Rows.of(np.arange(len(kept)), core.matrix[:, kept], core.rows.lower - used, core.rows.upper - used),
            cone_matrix=None if core.cone_matrix is None else sp.csr_array(core.cone_matrix[:, kept]),
        )
        answer = self.solver(part, context)
        if not answer.found:
            return answer
        z[kept] = answer.z
        if answer.status is not Status.OPTIMAL:
            return answer._replace(z=z)
        costs = core.cost - answer.row_duals @ core.matrix + (0 if core.quadratic is None else core.quadratic @ z)
        costs[kept] = answer.column_duals
        return answer._replace(z=z, column_duals=costs)
