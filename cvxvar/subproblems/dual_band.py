"""The dual LP of Ogryczak and Sliwinski, on a band of scenarios.

Where hinge terms only add to a linear objective, each scenario is a bounded column of the dual, and the basis has
one row per column of the model, however many scenarios there are.
"""

import highspy
import numpy as np

from ..model.core import Rows
from ..model.model import Model
from ..model.outcomes import combination
from ..model.terms import Hinge
from ..numerics import tolerances
from ..numerics.arrays import Array
from .backend import Answer, Context, Status
from .highs import new_highs, require, run
from .routing import is_warm
from .separators import band_size, smallest


def applies(model: Model, context: Context) -> bool:
    core = model.core
    return is_warm(core, context) and all(
        isinstance(term, Hinge)
        and term.outcomes.simple
        and core.isolated[term.total]
        and core.cost[term.total] > 0
        and (core.lower[term.total], core.upper[term.total]) == (-np.inf, np.inf)
        for term in model.terms
    )


def solve_dual(model: Model, context: Context, near: Array | None, close: bool = False) -> Answer | None:
    """The optimum; or None if the first band leaves the model unbounded or the model has no optimum.

    If `near` is `close`, as the solution of a very similar model is, the first band is narrower.
    """
    core, hinges = model.core, model.of(Hinge)
    z = np.zeros(core.size) if near is None else near
    cost, constant = core.cost.copy(), core.constant
    insides, members = [], []
    for hinge in hinges:  # scenarios below the band are linear in the objective, and those above it vanish
        gaps = hinge.outcomes.values(z) - z[hinge.threshold]
        further = 0 if close else int(np.sqrt(len(gaps) * len(hinge.outcomes.columns)))
        size = len(gaps) if near is None else 2 * band_size(hinge) + further
        member = np.zeros(len(gaps), dtype=bool)
        member[smallest(np.abs(gaps), np.flatnonzero(hinge.weights), size)] = True
        inside = (gaps < 0) & ~member
        weights = core.cost[hinge.total] * hinge.weights * inside
        slopes, offset = combination(hinge.outcomes, z, weights)
        cost[hinge.outcomes.columns] -= slopes
        cost[hinge.threshold] += weights.sum()
        cost[hinge.total], constant = 0.0, constant - offset
        insides.append(inside)
        members.append(member)

    highs = new_highs(**{"presolve": "off"} | context.options_for("HIGHS"))
    starts = np.zeros(core.size, dtype=np.int32)
    require(highs.addRows(core.size, cost, cost, 0, starts, starts[:0], np.zeros(0)), "a cost")
    bounds = Rows.single(np.arange(core.size), 1.0, core.lower, core.upper)
    limits = Rows.stack([core.rows, bounds])
    for side, sign in ((limits.lower, 1.0), (limits.upper, -1.0)):
        reach = np.where(np.isfinite(side), sign * np.inf, 0.0)
        _add_columns(highs, limits._replace(lower=np.where(np.isfinite(side), side, 0.0)), reach)
    joining = [np.flatnonzero(member) for member in members]
    while any(scenarios.size for scenarios in joining):
        for hinge, scenarios, inside, member in zip(hinges, joining, insides, members):
            member[scenarios] = True
            reach = core.cost[hinge.total] * hinge.weights[scenarios] * np.where(inside[scenarios], -1, 1)
            _add_columns(highs, hinge.outcomes.pieces(z, scenarios).at_least(hinge.threshold), reach)
        if run(highs, context) != highspy.HighsModelStatus.kOptimal:
            return None
        solution = highs.getSolution()
        z, joining = -np.array(solution.row_dual), []
        for hinge, inside, member in zip(hinges, insides, members):
            gaps = hinge.outcomes.values(z) - z[hinge.threshold]
            z[hinge.total] = hinge.weights @ np.maximum(-gaps, 0)
            wrong = np.flatnonzero(~member & (hinge.weights > 0) & (np.where(inside, gaps, -gaps) > tolerances.SOLVER))
            joining.append(smallest(np.abs(gaps), wrong, int(member.sum())))
    if highs.getInfo().max_primal_infeasibility > tolerances.ROUNDING:  # the multipliers would need a check
        return None
    multipliers = np.array(solution.col_value)[: 2 * limits.size].reshape(2, -1).sum(axis=0)
    bound = constant - highs.getObjectiveValue()
    return Answer(Status.OPTIMAL, z, core.objective(z), bound, *np.split(multipliers, [core.rows.size]))


def _add_columns(highs: highspy.Highs, rows: Rows, reach: Array) -> None:
    """One multiplier per row of the model, between 0 and its reach."""
    lower, upper = np.minimum(reach, 0), np.maximum(reach, 0)
    cells = len(rows.values), rows.starts[:-1], rows.columns, rows.values
    require(highs.addCols(rows.size, -rows.lower, lower, upper, *cells), "a row")
