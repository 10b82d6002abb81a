"""Any core, solved by the cvxpy solver that the user named."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from ..arrays import Array
from ..model.core import Cone, Core
from .backend import INFEASIBLE, Answer, Context, Status
from .interior import solve_conic

# The first-order solvers stop far too early by default for a point to pass verification.
_ACCURACY: dict[str, dict[str, Any]] = {
    "SCS": {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iters": 20_000},
    "OSQP": {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iter": 20_000},
}


def solve_external(core: Core, context: Context) -> Answer:
    """Solve the core, ignoring integrality. What the solver fails on goes to Clarabel, and the message says so."""
    problem, z, sides, cones = as_problem(core)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message="Solution may be inaccurate")
            problem.solve(solver=context.solver, **_ACCURACY.get(context.solver or "", {}))
        status = problem.status
    except cp.SolverError:
        status = "an error"
    if status == cp.INFEASIBLE:
        return INFEASIBLE
    if status in (cp.UNBOUNDED, cp.settings.INFEASIBLE_OR_UNBOUNDED):
        return Answer(Status.UNBOUNDED)
    if status != cp.OPTIMAL:
        context.troubles.add(f"{context.solver} ended a subproblem with {status}, so it went to Clarabel instead")
        return solve_conic(core, context)
    duals = [np.zeros(core.rows.size), np.zeros(core.size)]
    for kind, index, sign, constraint in sides:
        duals[kind][index] += sign * constraint.dual_value
    value = core.objective(z.value)
    return Answer(
        Status.OPTIMAL, z.value, value, value, duals[0], duals[1], -cones[0].dual_value if cones else np.zeros(0)
    )


def as_problem(core: Core) -> tuple[cp.Problem, cp.Variable, list[tuple[int, Array, float, Any]], list[Any]]:
    """The core in cvxpy, with the constraints whose duals are wanted."""
    z = cp.Variable(core.size)
    sides = []
    for kind, (lower, upper) in enumerate([(core.rows.lower, core.rows.upper), (core.lower, core.upper)]):
        equal = lower == upper
        for mask, limit, sign in (
            (equal, upper, -1.0),
            (~equal & (upper < np.inf), upper, -1.0),
            (~equal & (lower > -np.inf), lower, 1.0),
        ):
            if (index := np.flatnonzero(mask)).size:
                gap = (z[index] if kind else core.matrix[index] @ z) - limit[index]
                sides.append((kind, index, sign, gap == 0 if mask is equal else sign * gap >= 0))
    cones = []
    if core.cone_matrix is not None:
        slack = cp.Variable(len(core.cone_offset))
        cones.append(core.cone_matrix @ z + core.cone_offset == slack)
        cones += [_member(slack[part], cone) for cone, part in zip(core.cones, core.by_cone(np.arange(slack.size)))]
    objective = core.cost @ z
    if core.quadratic is not None:
        objective += cp.quad_form(z, cp.psd_wrap(core.quadratic)) / 2
    return cp.Problem(cp.Minimize(objective), [side[-1] for side in sides] + cones), z, sides, cones


def _member(part: cp.Expression, cone: Cone) -> cp.Constraint:
    if cone.kind == "soc":
        return cp.SOC(part[0], part[1:])
    if cone.kind == "exp":
        return cp.ExpCone(part[0], part[1], part[2])
    if cone.kind == "power":
        return cp.PowCone3D(part[0], part[1], part[2], cone.setting)
    if cone.kind == "powers":
        return cp.PowConeND(part[:-1], part[-1], np.array(cone.setting))
    position = np.zeros((cone.setting, cone.setting), dtype=int)
    position[np.tril_indices(cone.setting)] = np.arange(cone.size)
    entries = cp.reshape(part[np.maximum(position, position.T).ravel()], position.shape, order="C")
    return cp.multiply(entries, np.where(np.eye(cone.setting), 1, np.sqrt(0.5))) >> 0
