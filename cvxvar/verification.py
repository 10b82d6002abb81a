"""Checks a point against the user's own constraints, evaluated by cvxpy and not through the Model."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import cvxpy as cp
import numpy as np

from . import tolerances
from .ambiguity.expressions import WorstCase
from .arrays import dense
from .atoms.chance import Probability
from .atoms.inputs import describe, nodes
from .atoms.magnitude import magnitude
from .lowering.lowered import Lowered
from .result import Beyond

Values = dict[int, Any]  # by variable id


@contextmanager
def holding(lowered: Lowered, values: Values) -> Iterator[None]:
    """Give the variables these values for a while."""
    variables = lowered.template.variables
    saved = [variable._value for variable in variables]
    try:
        for variable in variables:
            variable.save_value(values[variable.id])
        with np.errstate(all="ignore"):
            yield
    finally:
        for variable, value in zip(variables, saved):
            variable._value = value


def checked_value(problem: cp.Problem, lowered: Lowered, values: Values, limit: float | None = None) -> float | None:
    """The objective at these values; None if they violate a constraint or an attribute, or do not beat the limit."""
    with holding(lowered, values):
        value = float(np.real(np.sum(problem.objective.value)))
        if not np.isfinite(value) or (limit is not None and value / lowered.unit >= limit / lowered.unit):
            return None
        attributes = [rule for variable in lowered.template.variables for rule in variable.domain]
        if any(is_violated(constraint, lowered) for constraint in problem.constraints + attributes):
            return None
    return value


def is_violated(constraint: cp.Constraint, lowered: Lowered) -> bool:
    miss = np.max(constraint.violation(), initial=0.0)
    return not (
        miss == 0 or miss <= tolerances.VERIFY * max(magnitude(arg, lowered.size_of) for arg in constraint.args)
    )


def scenarios_beyond(lowered: Lowered, values: Values) -> tuple[Beyond, ...]:
    with holding(lowered, values):
        return tuple(_beyond(atom, up) for atom, up in lowered.template.draft.tails)


def _beyond(atom: Any, up: bool) -> Beyond:
    if isinstance(atom, Probability):
        beyond, probs = atom.holds([margin.value for margin in atom.args]) != up, atom.probs
    else:
        outcomes, probs = dense(atom.args[0].value), atom.formula.probs
        if isinstance(atom, WorstCase):
            outcomes = atom.formula.support.scenarios @ outcomes
        gaps = (outcomes - atom.value) * (1 if up else -1)
        beyond = gaps < -tolerances.EVENT * np.abs(outcomes[np.isfinite(outcomes)]).max()
    scenarios = np.flatnonzero(beyond & (probs > 0))
    scenarios.flags.writeable = False
    return Beyond(describe(atom), scenarios)


def levels_reached(problem: cp.Problem, lowered: Lowered, values: Values) -> str:
    """Says how near an infeasible point comes to the constraints that it misses."""
    with holding(lowered, values):
        missed = [constraint for constraint in problem.constraints if is_violated(constraint, lowered)]
        sentences = [f"The least violation seen in {describe(c)} is {np.max(c.violation()):.6g}." for c in missed[:3]]
        for atom, _ in lowered.template.draft.tails:
            if any(node is atom for node in nodes(*missed)):
                sentences.append(f"The nearest level reached by {describe(atom)} is {atom.value:.6g}.")
    return " ".join(sentences[::-1])
