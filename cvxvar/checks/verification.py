"""Checks a point against the user's own constraints, evaluated by cvxpy and not through the Model."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.constraints import SOC, Equality, Inequality, NonNeg, Zero

from ..ambiguity.expressions import WorstCase
from ..atoms.chance import Probability
from ..atoms.cones import cone_violation
from ..atoms.inputs import nodes
from ..atoms.magnitude import Magnitude, among_scenarios, is_negligible
from ..atoms.text import describe
from ..cvxpy_private import is_nonpos, restoring_values
from ..lowering.lowered import Lowered
from ..lowering.objective import peeled
from ..numerics import tolerances
from ..numerics.arrays import Array, dense
from ..result import Beyond

Values = dict[int, Any]  # by variable id

_STEP = 0.1  # of each variable, to measure the objective: less would see no square at 0, more overrates an exponential


@contextmanager
def holding(lowered: Lowered, values: Values) -> Iterator[None]:
    """Give the variables these values for a while."""
    variables = lowered.template.variables
    with restoring_values(variables), np.errstate(all="ignore"):
        for variable in variables:
            variable.save_value(values[variable.id])
        yield


def checked_value(problem: cp.Problem, lowered: Lowered, values: Values, limit: float | None = None) -> float | None:
    """The objective at these values; None if they violate a constraint or an attribute, or do not beat the limit."""
    with holding(lowered, values):
        value = float(np.real(np.sum(problem.objective.value)))
        if not np.isfinite(value) or (limit is not None and lowered.objective.sense * (value - limit) >= 0):
            return None
        if any(is_violated(constraint, lowered) for constraint in problem.constraints + lowered.template.implicit):
            return None
    return value


def is_violated(constraint: cp.Constraint, lowered: Lowered, tolerance: float = tolerances.VERIFY) -> bool:
    """Each row, and each cone, is held to its own size."""
    miss = _miss(constraint)

    def sizes(magnitude: Magnitude) -> Array:
        each = [magnitude(arg) for arg in constraint.args]
        if isinstance(constraint, Inequality | Equality):
            return each[0] + each[1]
        if isinstance(constraint, SOC) and miss.size > 1:
            each[1] = each[1].max(axis=constraint.axis)
        if all(size.size == miss.size for size in each):
            return np.max([size.reshape(miss.shape) for size in each], axis=0)
        return np.array(max(size.max() for size in each))

    return not is_negligible(miss, tolerance, sizes, partial(_confirmed_size, lowered)).all()


def _confirmed_size(lowered: Lowered, variable: cp.Variable) -> Array:
    """What was expected of the variable is a guess, so it counts only up to the largest entry of the point."""
    largest = max(float(np.abs(dense(each.value)).max()) for each in lowered.template.variables)
    return np.minimum(lowered.size_of(variable), largest if largest > tolerances.ZERO else 1.0)


def _miss(constraint: cp.Constraint) -> Array:
    if isinstance(constraint, Equality | Zero):
        return np.abs(np.atleast_1d(dense(constraint.expr.value)))
    if isinstance(constraint, Inequality | NonNeg) or is_nonpos(constraint):
        return np.atleast_1d(dense(constraint.expr.value)) * (-1 if isinstance(constraint, NonNeg) else 1)
    return np.atleast_1d(cone_violation(constraint))


def objective_size(problem: cp.Problem, lowered: Lowered, values: Values) -> float:
    """By how much the objective's least sensitive term changes when each variable moves by its own size.

    A variable that could as well be 0 moves by 1, or by what was expected of it if that is less.
    """
    terms, tables, moves = _summands(problem.objective.args[0]), [], {}
    for variable in lowered.template.variables:
        entries, expected = np.abs(np.ravel(values[variable.id])), lowered.size_of(variable).max() or 1.0
        zeroed = values | {variable.id: 0 * values[variable.id]}
        if entries.max() < expected / 100 and checked_value(problem, lowered, zeroed) is not None:
            size = max(entries.max(), min(expected, 1.0))
        else:
            size = np.median(entries[entries >= tolerances.FEASIBLE * min(entries.max(), 1.0)])
        moves[variable.id] = size * (0.75 + np.cos(np.arange(variable.size)).reshape(variable.shape) / 4)
    for step in (0, _STEP, -_STEP):
        with holding(lowered, {key: values[key] + step * move for key, move in moves.items()}):
            tables.append([factor * _value_or_nan(term) for factor, term in terms])
    with np.errstate(invalid="ignore"):
        changes = np.nan_to_num(np.abs(np.array(tables[1:]) - tables[0]), posinf=0.0).max(axis=0) / _STEP
    return float(changes[changes > 0].min()) if changes.any() else 1.0


def _summands(expr: cp.Expression) -> list[tuple[float, cp.Expression]]:
    factor, inner, _ = peeled(expr)
    if not isinstance(inner, AddExpression):
        return [(factor, inner)]
    return [(factor * own, term) for arg in inner.args for own, term in _summands(arg)]


def _value_or_nan(term: cp.Expression) -> float:
    try:
        return float(np.real(np.sum(term.value)))
    except (ValueError, cp.SolverError):  # the point has left an atom's domain
        return np.nan


def tail_scenarios(lowered: Lowered, values: Values) -> tuple[tuple[Beyond, ...], tuple[Array, ...]]:
    """For each VaR or chance term, those beyond it and those that bind."""
    tails = lowered.template.draft.tails
    with holding(lowered, values):
        return tuple(_beyond(atom, up) for atom, up, *_ in tails), tuple(scenarios_binding(tail.atom) for tail in tails)


def _beyond(atom: Any, up: bool) -> Beyond:
    if isinstance(atom, Probability):
        return Beyond(describe(atom), _indices(atom.holds([margin.value for margin in atom.args]) != up, atom.probs))
    gaps, size = _gaps(atom)
    return Beyond(describe(atom), _indices(gaps * (1 if up else -1) < -tolerances.EVENT * size, atom.formula.probs))


def scenarios_binding(atom: Any) -> Array:
    """Those at the VaR, or on the edge of the event."""
    if not isinstance(atom, Probability):
        gaps, size = _gaps(atom)
        return _indices(np.abs(gaps) <= tolerances.BINDING * size, atom.formula.probs)
    tables = [(dense(margin.value), among_scenarios(Magnitude()(margin))) for margin in atom.margins]
    least = np.hstack([(value / np.maximum(size, 1e-300)).reshape(len(atom.probs), -1) for value, size in tables]).min(
        axis=1
    )
    return _indices(np.abs(least) <= tolerances.BINDING, atom.probs)


def _gaps(atom: Any) -> tuple[Array, float]:
    """Of the outcomes over a VaR, and the size against which they are judged."""
    outcomes, level = dense(atom.args[0].value), atom.value
    outcomes = atom.formula.support.scenarios @ outcomes if isinstance(atom, WorstCase) else outcomes
    return outcomes - level, max(abs(level), float(np.median(np.abs(outcomes))))


def _indices(mask: Array, probs: Array) -> Array:
    scenarios = np.flatnonzero(mask & (probs > 0))
    scenarios.flags.writeable = False
    return scenarios


def nearest_miss(problem: cp.Problem, lowered: Lowered, values: Values) -> list[str]:
    """Says how near an infeasible point comes to a constraint that it misses, if there is one."""
    with holding(lowered, values):
        missed = [constraint for constraint in problem.constraints if is_violated(constraint, lowered)]
        atoms = [tail.atom for tail in lowered.template.draft.tails if any(n is tail.atom for n in nodes(*missed))]
        levels = [f"the nearest level reached by {describe(atom)} is {atom.value:.6g}" for atom in atoms[:1]]
        return levels or [f"the least violation seen in {describe(c)} is {_miss(c).max():.6g}" for c in missed[:1]]
