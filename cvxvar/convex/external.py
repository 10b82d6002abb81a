"""Any core, solved by the cvxpy solver that the user named."""

import time
from copy import deepcopy
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import cvxpy as cp
import numpy as np

from ..cvxpy_private import SOLVER_MAP_CONIC
from ..lowering.conic import COMPILING
from ..model.answer import INFEASIBLE, Answer, Status
from ..model.core import Cone, Core, Rows
from ..numerics import tolerances
from ..numerics.arrays import Array
from ..runtime.context import Context
from ..runtime.deadline import by_deadline
from ..runtime.solvers import Choice
from .certificates import proven_bound
from .interior import is_panic, solve_conic

# The first-order solvers stop far too early by default for a point to pass verification.
_ACCURACY: dict[str, dict[str, Any]] = {
    "SCS": {"eps_abs": tolerances.SOLVER, "eps_rel": tolerances.SOLVER, "max_iters": 20_000},
    "OSQP": {"eps_abs": tolerances.SOLVER, "eps_rel": tolerances.SOLVER, "max_iter": 20_000},
}
# Where each solver takes its limit in seconds. Those without one are left to end by themselves.
_TIME_LIMITS = {
    "SCS": ("time_limit_secs",),
    "SCIP": ("scip_params", "limits/time"),
    "MOSEK": ("mosek_params", "MSK_DPAR_OPTIMIZER_MAX_TIME"),
    "CPLEX": ("cplex_params", "timelimit"),
    **dict.fromkeys(("GUROBI", "COPT"), ("TimeLimit",)),
    **dict.fromkeys(("OSQP", "HIGHS"), ("time_limit",)),
    **dict.fromkeys(("GLOP", "PDLP"), ("time_limit_sec",)),
}
_STATUSES = {
    cp.INFEASIBLE: Status.INFEASIBLE,
    cp.UNBOUNDED: Status.UNBOUNDED,
    cp.settings.INFEASIBLE_OR_UNBOUNDED: Status.UNBOUNDED,
}


def solve_external(core: Core, context: Context) -> Answer:
    """Solve the core, ignoring integrality. What a solver fails on goes to the next, and the message says so."""
    choices = [*context.choices, Choice("CLARABEL", {})]
    for choice, following in pairwise(choices):
        if choice.solver == "CLARABEL":
            break
        answer, status = by_deadline(partial(_solve_with, choice, core, context), context)
        context.remaining()
        if answer.status is Status.INFEASIBLE:  # cvxpy returns no certificate
            return solve_conic(core, context)
        if answer.found and not answer.bound >= answer.value - 10 * tolerances.OBJECTIVE:
            return _with_proof(answer, choice, core, context)
        if answer.status is not Status.FAILED:
            return answer
        context.troubles.add(f"{choice.name} ended a subproblem with {status}, so it went to {following.name} instead")
    return solve_conic(core, context)


def _with_proof(answer: Answer, choice: Choice, core: Core, context: Context) -> Answer:
    """The named solver's point with Clarabel's multipliers, where its own are missing or prove too little."""
    context.troubles.add(f"{choice.name}'s dual values were missing or inexact, so bounds come from Clarabel")
    exact = solve_conic(core, context)
    if exact.status is not Status.OPTIMAL:
        return answer._replace(status=Status.FEASIBLE) if exact.status is Status.FAILED else exact
    if core.violation(answer.z) > tolerances.FEASIBLE or abs(answer.value - exact.value) > tolerances.FEASIBLE:
        context.troubles.add(f"{choice.name} stopped short of the accuracy that is needed, so Clarabel went on")
        return exact
    return exact._replace(z=answer.z, value=answer.value, bound=min(exact.bound, answer.value))


def takes_integers(context: Context) -> bool:
    """Whether the user named a solver of MILPs."""
    solver = context.solver
    return solver is not None and getattr(
        SOLVER_MAP_CONIC.get(solver) if isinstance(solver, str) else solver, "MIP_CAPABLE", False
    )


class Named:
    """A MILP in the solver that the user named. It has no limit on nodes, so its work is counted in milliseconds."""

    def __init__(self, core: Core, context: Context) -> None:
        self.core, self.context = core, context

    def add_rows(self, rows: Rows) -> None:
        self.core = self.core.with_rows(rows)

    def solve(self, nodes: int | None = None) -> Answer:
        began, context = time.monotonic(), self.context
        answer = by_deadline(partial(_solve_with, context.choices[0], self.core, context, integers=True), context)[0]
        context.work.done += min(1000 * (time.monotonic() - began), context.work.left - 1)
        context.remaining()
        return (
            INFEASIBLE if answer.status is Status.INFEASIBLE else answer._replace(bound=-np.inf)
        )  # its gap is its own


def _solve_with(choice: Choice, core: Core, context: Context, integers: bool = False) -> tuple[Answer, str]:
    problem, z, sides, cones = as_problem(core)
    context.work.done += 8 + len(core.rows.values) / 200
    if integers and (columns := np.flatnonzero(core.integer)).size:
        problem = cp.Problem(
            problem.objective, [*problem.constraints, z[columns] == cp.Variable(len(columns), integer=True)]
        )
    options = _ACCURACY.get(choice.name, {}) | deepcopy(choice.options)
    if choice.name == "SCS" and "eps" in options:
        options = {name: value for name, value in options.items() if name in choice.options or name == "max_iters"}
    if context.deadline < np.inf and choice.name in _TIME_LIMITS:
        *groups, name = _TIME_LIMITS[choice.name]
        reduce(lambda table, group: table.setdefault(group, {}), groups, options)[name] = context.remaining()
    try:
        with COMPILING:
            data, chain, inverse = problem.get_problem_data(choice.solver, solver_opts=options)
        solution = chain.invert(chain.solve_via_data(problem, data, solver_opts=options), inverse)
    except BaseException as error:
        if not (isinstance(error, cp.SolverError) or is_panic(error)):
            raise
        return Answer(Status.FAILED), "an error"
    if solution.status != cp.OPTIMAL:
        return Answer(_STATUSES.get(solution.status, Status.FAILED)), solution.status
    problem.unpack(solution)
    if integers or any(rule.dual_value is None for rule in [*(side[-1] for side in sides), *cones[:1]]):
        return Answer(Status.FEASIBLE, z.value, core.objective(z.value)), solution.status
    duals = [np.zeros(core.rows.size), np.zeros(core.size)]
    for kind, index, sign, constraint in sides:
        duals[kind][index] += sign * constraint.dual_value
    value = core.objective(z.value)
    on_cones = -cones[0].dual_value if cones else np.zeros(0)
    bound = min(proven_bound(core, z.value, duals[0], on_cones), value)
    return Answer(Status.OPTIMAL, z.value, value, bound, duals[0], duals[1], on_cones), solution.status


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
