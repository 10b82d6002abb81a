"""The mean of the outcomes, which is a term only until the columns are scaled."""

from dataclasses import dataclass

import numpy as np

from ..model.core import Core, Rows
from ..model.outcomes import Affine, combination
from ..model.term import Replacement, Term
from ..numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Average(Term):
    """`z[level]` is the mean of the outcomes. It becomes a row of the core."""

    outcomes: Affine
    probs: Array
    level: int

    def simplified(self, core: Core) -> Replacement:
        slopes, offset = combination(self.outcomes, np.zeros(core.size), self.probs)
        columns = np.append(self.outcomes.columns, self.level)
        return core.with_rows(Rows.of(columns, np.append(slopes, -1), -offset, -offset)), []
