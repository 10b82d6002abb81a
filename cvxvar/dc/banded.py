"""DCA's subproblem on very many scenarios, solved afresh on the band near the last point."""

from dataclasses import replace

import numpy as np

from ..model.core import Rows
from ..numerics.arrays import Array
from ..subproblems import dual_band
from ..subproblems.backend import Context
from ..subproblems.subproblem import Solution, Subproblem
from .convexify import Convexifier


def solve_banded(convexifier: Convexifier, rows: Rows, penalty: float, near: Array, context: Context) -> Solution:
    """A warm subproblem would keep every scenario that was ever in its band. `rows` begin with those of the VaRs."""
    model, near = convexifier.model, near.copy()
    core, cost, constant = model.core, model.core.cost.copy(), model.core.constant
    cost[convexifier.slacks] = penalty
    for part in convexifier.differences:
        near[part.hinge.threshold] = part.tail.reached(near)
    levels = np.array([part.tail.level for part in convexifier.differences])
    free = core.isolated[levels] & (cost[levels] < 0) & np.isinf(core.lower[levels]) & np.isinf(core.upper[levels])
    if free.all() and rows.size == len(levels):  # each level equals its row, which leaves the form of the dual LP
        matrix, prices = rows.matrix(core.size), -cost[levels]
        plain = model.but(replace(core, cost=cost - prices @ matrix, constant=constant + prices @ rows.lower))
        answer = dual_band.solve_dual(plain, context, near, close=True) if dual_band.applies(plain, context) else None
        if answer is not None:
            answer.z[levels] += matrix @ answer.z - rows.lower
            return Solution(answer.status, answer.z, answer.value, answer.bound, [], answer)
    return Subproblem(model.but(replace(core, cost=cost).with_rows(rows)), context, near).solve(near=near)
