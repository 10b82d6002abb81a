"""Turns a finished run into a verified Result, and writes it onto the user's problem."""

import time
from typing import Any

import cvxpy as cp
import numpy as np

from ..checks.rescaling import finer_objective, is_unsure
from ..checks.verification import Values, checked_value, is_ray, levels_reached, scenarios_beyond
from ..cvxpy_private import set_outcome
from ..lowering.lowered import Lowered
from ..numerics import tolerances
from ..numerics.arrays import dense
from ..proofs.decision import provable
from ..result import Result
from ..steps.run import Run
from .evidence import evidence
from .forecasts import forecasts, overfitting, remarks

_CVXPY_STATUS = {
    "optimal": cp.OPTIMAL,
    "feasible": cp.OPTIMAL_INACCURATE,
    "infeasible": cp.INFEASIBLE,
    "unbounded": cp.UNBOUNDED,
    "unknown": cp.INFEASIBLE_INACCURATE,
}


def conclude(
    problem: cp.Problem, lowered: Lowered, run: Run, name: str, start: Values | None = None
) -> tuple[Result, Values | None]:
    """The result and the variables' values: those of the best incumbent that passes verification, or of the start."""
    unseen = run.options.out_of_sample
    start = None if unseen and run.incumbents else start  # which may well be better on the sample
    unbounded = run.ray is not None and is_ray(problem, lowered, *run.ray)
    objective = lowered.objective
    user, values = (-objective.sense * np.inf, None) if unbounded else _best_verified(problem, lowered, run, start)
    value = objective.scaled(user) if values is not None else objective.sense * user
    rejected = values is None and bool(run.incumbents) and not unbounded
    # A bound is withdrawn when it is contradicted, or was found under tolerances too coarse for the objective.
    refuted = run.bound > value + tolerances.VERIFY * max(abs(value), 1) or (rejected and run.bound == np.inf)
    doubtful = run.unbounded or refuted or finer_objective(lowered, run) is not None or is_unsure(lowered, run)
    bound = -np.inf if doubtful else min(run.bound, value)
    gap = objective.gap(value, bound)
    status: Any
    if unbounded:
        status = "unbounded"
    elif values is not None:
        status = "optimal" if gap <= run.options.gap and not unseen else "feasible"
    else:
        status = "infeasible" if bound == np.inf else "unknown"
    sentences = _explanation(status, run, rejected)
    if run.unbounded and not unbounded:
        sentences.append(
            "A solver called the problem unbounded, but its ray failed the check against your constraints."
        )
    elif values is None and run.best is not None and not unbounded:
        sentences.insert(1, levels_reached(problem, lowered, lowered.values(run.best.z)))
    if not lowered.hints.signs.proven:
        sentences.append("No denominator was seen to change its sign, but that is not proven, so there is no bound.")
    if unseen and not unbounded:
        sentences += remarks(lowered, run.crossfit, values is not None)
    elif values is not None:
        sentences[1:1] = evidence(run, value, gap)
        sentences += overfitting(run.model)
    troubles = [f"Note: {trouble}." for trouble in sorted(run.context.troubles)]
    result = Result(
        status=status,
        value=user + 0.0,
        bound=user + 0.0 if bound == value else objective.user(bound),
        gap=float(gap),
        algorithm=name,
        solve_time=time.monotonic() - run.began,
        history=tuple(run.history),
        message=" ".join(filter(None, [run.stopped, *sentences, *run.notes, *troubles])),
        beyond=() if values is None else scenarios_beyond(lowered, values),
        forecasts=forecasts(lowered, run.crossfit, values) if unseen and values is not None else (),
    )
    return result, values


def _explanation(status: str, run: Run, rejected: bool) -> list[str]:
    """What the status means, and what to try next."""
    if status == "optimal":
        return [f"Proven optimal within a gap of {run.options.gap:g}."]
    if status == "unbounded":
        return ["Proven unbounded.", "Add limits on the variables."]
    if status == "infeasible":
        return ["Proven infeasible."]
    proof = ', or algorithm="bnb" for a proof' if provable(run.model) and run.options.algorithm != "bnb" else ""
    advice = "More time may help." if run.stopped else f"Try more restarts or a time_limit{proof}."
    if status == "feasible" and run.options.out_of_sample:
        return ["Feasible, and chosen for new data, so its value on the sample is not the best there is."]
    if status == "feasible":
        return ["Feasible, but not proven optimal.", advice]
    if rejected:
        advice = "The solver's points failed the check against your constraints: rescale extreme coefficients."
    return ["No feasible point was found, and none was ruled out.", "The constraints may be too tight.", advice]


def _best_verified(
    problem: cp.Problem, lowered: Lowered, run: Run, start: Values | None
) -> tuple[float, Values | None]:
    found: list[tuple[float, Values | None]] = [(lowered.objective.sense * np.inf, None)]
    for point in reversed(run.incumbents):
        values = lowered.values(point.z)
        if (value := checked_value(problem, lowered, values)) is not None:
            found.append((value, values))
            break
    if start is not None and (value := checked_value(problem, lowered, start)) is not None:
        found.append((value, start))
    return min(found, key=lambda pair: lowered.objective.sense * pair[0])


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
