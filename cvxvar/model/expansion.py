"""A smooth term to second order at a point: the piece that it adds to a step of sequential quadratic programming."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..numerics.arrays import Array, padded
from ..numerics.tolerances import PENALTY
from .core import Core, Rows


class Expansion(NamedTuple):
    """`curvature` is minus its Hessian, made convex, and `metric` measures a step. Both are entries at the `places`."""

    value: float
    columns: Array
    slopes: Array
    level: int
    places: tuple[Array, Array]
    curvature: Array
    metric: Array

    def added_to(self, core: Core, z: Array, weight: float, damping: float) -> Core:
        """Its tangent as the last row, with a penalised slack as the last column, and its curvature at this weight."""
        size, floor = core.size + 1, self.slopes @ z[self.columns] - self.value
        tangent = Rows.of(np.append(self.columns, [self.level, core.size]), np.append(self.slopes, [-1.0, 1.0]), floor)
        bend = sp.csr_array((weight * (self.curvature + damping * self.metric), self.places), shape=(size, size))
        core, z = core.with_columns(1, lower=0.0, cost=PENALTY).with_rows(tangent), padded(z, size)
        pull, quadratic = bend @ z, bend if core.quadratic is None else bend + core.quadratic
        return replace(core, cost=core.cost - pull, quadratic=quadratic, constant=core.constant + z @ pull / 2)
