"""The result's message: what the user has, and what to try."""

import cvxpy as cp

from ..lowering.lowered import Lowered
from ..runtime.run import Run
from .forecasts import overfitting, remarks
from .limits import idle, in_percent
from .status import Evidence, Name
from .verification import Values, nearest_miss

_FOUND = {
    "optimal": "Proven optimal within a gap of {gap:g}",
    "feasible": "Feasible, but not proven optimal",
    "infeasible": "Proven infeasible",
    "unbounded": "Proven unbounded",
    "unknown": "No feasible point was found, and none was ruled out",
}


def message(
    problem: cp.Problem,
    lowered: Lowered,
    run: Run,
    status: Name,
    evidence: Evidence,
    values: Values | None,
    warnings: list[str],
) -> str:
    """Two sentences at most, and after them any notes of the algorithm or on a solver's failure."""
    unseen, found = run.options.out_of_sample and status != "unbounded", _FOUND[status].format(gap=run.options.gap)
    has_point = values is not None
    if unseen and has_point:
        found = "Feasible, and chosen for new data, so its value on the sample is not the best there is"
    if not has_point and run.best is not None and status != "unbounded":
        found = "; ".join([found, *nearest_miss(problem, lowered, lowered.values(run.best.z))])
    if run.stopped:
        found = f"{run.stopped}: {found[0].lower()}{found[1:]}"
    advice = [*remarks(lowered, run.crossfit, has_point), *warnings] if unseen else []
    advice = advice or list(evidence.assumptions[:1]) or in_percent(problem, lowered)
    advice = (
        advice or (idle(problem, lowered, values) if values and status == "optimal" else []) or _advice(run, status)
    )
    troubles = [f"Note: {trouble}." for trouble in sorted(run.context.troubles)]
    return " ".join([f"{found}.", *advice, *run.notes, *troubles])


def _advice(run: Run, status: Name) -> list[str]:
    options, overfitted = run.options, [] if run.options.out_of_sample else overfitting(run.model)
    if status == "optimal" or (options.out_of_sample and status == "feasible"):
        return [f"For new data try out_of_sample=True, as {reason}." for reason in overfitted]
    if status in ("infeasible", "unbounded"):
        return ["Loosen a constraint." if status == "infeasible" else "Add limits on the variables."]
    if status == "unknown" and run.incumbents:
        return ["The solvers' points failed the check against your constraints, so rescale extreme coefficients."]
    step = "Give it a time_limit" if options.time_limit is None else "Give it more time"
    step = step if options.algorithm in ("auto", "bnb") else 'Try algorithm="auto"'
    if status == "unknown":
        return [f"{step}, or loosen a constraint."]
    step += " for a better bound" if options.prove else " or prove=True for a bound"
    return [step + "".join(f", or for new data try out_of_sample=True, as {reason}" for reason in overfitted) + "."]
