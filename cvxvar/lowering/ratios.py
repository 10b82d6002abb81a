"""Ratios whose denominator is not constant, and what must be known of their signs."""

from typing import Any, NamedTuple

import cvxpy as cp
from cvxpy.atoms.affine.binary_operators import DivExpression

from ..atoms.inputs import nodes
from .objective import peeled


class Signs(NamedTuple):
    """What a rewrite takes as given."""

    denominators: tuple[tuple[int, ...], ...] = ()  # each entry's sign, for each of `ratios_of` the problem
    inverted: bool = False  # whether a ratio in the objective is turned over, as a reward for each unit of risk is
    proven: bool = True  # whether the denominators are known to have these signs at all feasible points
    revised: bool = False  # whether the other choice of `inverted` was tried already


def is_ratio(expr: Any) -> bool:
    return isinstance(expr, DivExpression) and not expr.args[1].is_constant()


def ratios_of(*roots: Any) -> list[cp.Expression]:
    return [node for node in nodes(*roots) if is_ratio(node)]


def cost_of(problem: cp.Problem) -> cp.Expression:
    """What is minimised."""
    return -problem.objective.args[0] if isinstance(problem.objective, cp.Maximize) else problem.objective.args[0]


def objective_ratio(problem: cp.Problem) -> tuple[float, cp.Expression, Any] | None:
    """The cost as `factor * ratio + offset`, if it is that."""
    parts = peeled(cost_of(problem))
    return parts if is_ratio(parts[1]) else None
