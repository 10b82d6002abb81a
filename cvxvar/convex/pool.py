"""The rows that a subproblem has added to its backend."""

import numpy as np

from ..model.core import Core, Rows, row_max
from ..numerics import tolerances
from ..numerics.arrays import Array
from .backend import Backend

# Owners of rows that belong to no tail term. A tail's rows are owned by its index.
LASTING, CUT, TEMPORARY, SPENT = -1, -2, -3, -4


class Pool:
    """Knows whose each row is, switches rows off by their bounds, and deletes those that have long been idle."""

    def __init__(self, backend: Backend, core: Core, spare: int) -> None:
        self.spare = spare
        self.backend, self.first, self.width = backend, core.rows.size, core.size
        self.owner, self.scenario, self.used = (np.zeros(0, dtype=int) for _ in range(3))
        self.key, self.floor, self.on = np.zeros(0), np.zeros(0), np.zeros(0, dtype=bool)
        self.clock = 0

    def add_columns(self, count: int, lower: float) -> Array:
        self.backend.add_columns(count, lower)
        self.width += count
        return np.arange(self.width - count, self.width)

    def add(self, rows: Rows, owner: int, scenarios: Array | None = None, keys: Array | None = None) -> None:
        if np.abs(rows.values).max(initial=0.0) > tolerances.FAR:  # as in an outlier, which would ruin a basis
            sizes = np.maximum(row_max(np.abs(rows.values), rows.starts) / tolerances.FAR, 1.0)
            rows = Rows(
                rows.starts, rows.columns, rows.values / sizes[rows.owners], rows.lower / sizes, rows.upper / sizes
            )
        self.backend.add_rows(rows)
        zeros = np.zeros(rows.size, dtype=int)
        self.owner = np.concatenate([self.owner, zeros + owner])
        self.scenario = np.concatenate([self.scenario, zeros if scenarios is None else scenarios])
        self.key = np.concatenate([self.key, zeros if keys is None else keys])
        self.used = np.concatenate([self.used, zeros + self.clock])
        self.floor = np.concatenate([self.floor, rows.lower])
        self.on = np.concatenate([self.on, zeros == 0])

    def add_cuts(self, rows: Rows, lasting: bool = True) -> None:
        self.add(rows, LASTING if lasting else CUT)

    def missing(self, owner: int, keys: Array) -> Array:
        present = set(self.key[self.owner == owner].tolist())
        return np.array([key not in present for key in keys.tolist()], dtype=bool)

    def switch(self, on: Array) -> None:
        changed = np.flatnonzero(on != self.on)
        if changed.size:
            self.backend.set_floors(self.first + changed, np.where(on[changed], self.floor[changed], -np.inf))
            self.on = on

    def replace_temporary(self, rows: Rows) -> None:
        """The old rows are only switched off here: deleting a binding row would cost the basis."""
        old = self.owner == TEMPORARY
        self.switch(self.on & ~old)
        self.owner[old], self.used[old] = SPENT, self.clock
        self.add(rows, TEMPORARY)

    def prices(self, row_duals: Array) -> Array:
        """The multipliers of the pool's rows, which are then marked as used. Without any, all count as binding."""
        prices = row_duals[self.first :] if row_duals.size else self.on.astype(float)
        self.clock += 1
        self.used[prices > tolerances.ACTIVE] = self.clock
        return prices

    def prune(self) -> None:
        """Keep the binding rows and about `spare` of the most recently used others."""
        spare = self.spare
        idle = np.flatnonzero((self.used < self.clock) & (self.owner != LASTING) & (self.owner != TEMPORARY))
        if len(idle) <= 2 * spare:
            return
        age = np.where(self.owner[idle] == SPENT, -1, self.used[idle])
        gone = np.sort(idle[np.argsort(age, kind="stable")[: len(idle) - spare]])
        self.backend.delete_rows(self.first + gone)
        kept = np.ones(len(self.owner), dtype=bool)
        kept[gone] = False
        self.owner, self.scenario, self.used = self.owner[kept], self.scenario[kept], self.used[kept]
        self.key, self.floor, self.on = self.key[kept], self.floor[kept], self.on[kept]
