"""Turns a finished run into a verified Result, and writes it onto the user's problem."""

import time
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from ..cvxpy_private import set_outcome
from ..lowering.lowered import Lowered
from ..numerics import tolerances
from ..numerics.arrays import Array, dense
from ..result import Result
from ..runtime.run import Run
from .forecasts import forecasts, unreachable
from .limits import unkept
from .message import message
from .rays import is_ray
from .rescaling import finer_objective, is_unsure
from .status import Claim, Evidence, decide
from .verification import Values, checked_value, objective_size, tail_scenarios

_CVXPY_STATUS = {
    "optimal": cp.OPTIMAL,
    "feasible": cp.OPTIMAL_INACCURATE,
    "infeasible": cp.INFEASIBLE,
    "unbounded": cp.UNBOUNDED,
    "unknown": cp.INFEASIBLE_INACCURATE,
}


class Conclusion(NamedTuple):
    result: Result
    values: Values | None
    claim: Claim
    size: float  # of the objective's smallest term, if the claim needed it
    unkept: str  # what to say of a limit that is not expected to hold on new data, if there is one


def conclude(problem: cp.Problem, lowered: Lowered, run: Run, name: str, start: Values | None = None) -> Conclusion:
    """With the variables' values: those of the best incumbent that passes verification, or of the start."""
    unseen, objective = run.options.out_of_sample, lowered.objective
    start = None if unseen and run.incumbents else start  # which may well be better on the sample
    evidence, values = _evidence(problem, lowered, run, start)
    claim = decide(evidence, run.options.gap)
    status = "feasible" if unseen and claim.status == "optimal" else claim.status
    value, bound = objective.sense * claim.value + 0.0, objective.sense * claim.bound + 0.0
    # A bound that was withdrawn is no part of the history either.
    withdrawn = [objective.sense * entry.bound > claim.bound + evidence.accuracy for entry in run.history]
    beyond, binding = ((), ()) if values is None else tail_scenarios(lowered, values)
    expected = forecasts(lowered, run.crossfit, values) if unseen and values is not None else ()
    warnings = unreachable(lowered, run.crossfit)
    warnings = warnings or (unkept(problem, lowered, values, expected) if values is not None and expected else [])
    result = Result(
        status=status,
        value=value,
        bound=bound,
        gap=float(claim.gap),
        algorithm=name,
        solve_time=time.monotonic() - run.began,
        history=tuple(
            entry._replace(bound=bound, gap=max(entry.gap, claim.gap)) if gone else entry
            for entry, gone in zip(run.history, withdrawn)
        ),
        message=message(problem, lowered, run, status, evidence, values, warnings),
        beyond=beyond,
        forecasts=expected,
        binding=binding,
    )
    return Conclusion(result, values, claim, evidence.size, " ".join(warnings))


def _evidence(problem: cp.Problem, lowered: Lowered, run: Run, start: Values | None) -> tuple[Evidence, Values | None]:
    """What the run has found, checked on the user's problem and put in the user's units."""
    if run.ray is not None and is_ray(problem, lowered, *run.ray):
        return Evidence(ray=True), None
    objective, core = lowered.objective, lowered.model.core
    user, values = _best_verified(problem, lowered, run, start)
    doubts = {
        "A solver called the problem unbounded, but its ray failed the check against your constraints.": run.unbounded,
        "The sign of a ratio or of its denominator is not proven, so there is no bound.": is_unsure(lowered, run),
        "The objective's terms differ too much in size for a bound.": finer_objective(lowered, run) is not None,
        "The solvers both found a point and ruled all out.": run.bound == np.inf and bool(run.incumbents),
    }
    bound = objective.sense * objective.user(run.bound)
    evidence = Evidence(bound=bound, assumptions=tuple(text for text, holds in doubts.items() if holds))
    if values is None:
        return evidence, None
    constant = not core.cost.any() and core.quadratic is None and lowered.model.divisor is None
    if constant and run.bound > -np.inf:
        return evidence._replace(value=objective.sense * user, bound=objective.sense * user), values
    accuracy = tolerances.OBJECTIVE * objective.slope(run.value if run.value < np.inf else objective.scaled(user))
    size = objective_size(problem, lowered, values) if 11 * accuracy > run.options.gap * abs(user) else 0.0
    return evidence._replace(value=objective.sense * user, accuracy=accuracy, size=size), values


def _best_verified(
    problem: cp.Problem, lowered: Lowered, run: Run, start: Values | None
) -> tuple[float, Values | None]:
    found: list[tuple[float, Values | None]] = [(lowered.objective.sense * np.inf, None)]
    for z in (z for point in reversed(run.incumbents) for z in (point.z, _without_noise(lowered, point.z))):
        values = lowered.values(z)
        if (value := checked_value(problem, lowered, values)) is not None:
            found.append((value, values))
            break
    if start is not None and (value := checked_value(problem, lowered, start)) is not None:
        found.append((value, start))
    return min(found, key=lambda pair: lowered.objective.sense * pair[0])


def _without_noise(lowered: Lowered, z: Array) -> Array:
    """An interior-point solver stops just short of a bound or of 0, which a portfolio without variance must reach."""
    core = lowered.model.core
    for exact in (np.zeros(core.size), core.lower, core.upper):
        z = np.where(np.abs(z - exact) <= tolerances.FEASIBLE, exact, z)
    return z


def publish(problem: cp.Problem, lowered: Lowered, run: Run, result: Result, values: Values | None) -> None:
    """Set the status, values, duals and statistics as any cvxpy solve would."""
    for variable in problem.variables():
        variable.save_value(None if values is None else values.get(variable.id))
    for constraint in problem.constraints:
        for dual in constraint.dual_variables:
            dual.save_value(None)
    duals = {}
    if values is not None:
        for measure in lowered.template.measures:
            for variable in measure.auxiliaries():
                variable.save_value(measure.formula.auxiliary(dense(measure.args[0].value)))
        if run.duals is not None:
            for constraint, dual in lowered.duals(
                run.value, run.duals.row_duals, run.duals.column_duals, run.duals.cone_duals
            ):
                constraint.save_dual_value(dual)
                duals[constraint.id] = dual
    status = _CVXPY_STATUS[result.status]
    primal = {} if values is None else {variable.id: variable.value for variable in problem.variables()}
    set_outcome(problem, status, primal, duals, result)
