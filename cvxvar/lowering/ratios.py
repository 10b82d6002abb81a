"""The first pass: ratios whose denominator is not constant are cleared where that is possible."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import DivExpression
from cvxpy.constraints import Equality, Inequality

from ..atoms.inputs import nodes
from ..model.objective import Rising
from ..model.scaling import Signs
from ..numerics.arrays import Array, dense
from .decompose import as_norm, rebuilt
from .draft import Draft, Rule
from .hinges import net_of
from .objective import peeled
from .products import Quotient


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


def clear_ratios(draft: Draft, problem: cp.Problem, signs: Signs) -> None:
    """An objective gets a divisor, a bound is multiplied out, and any other ratio becomes a `Quotient`."""
    if not signs.denominators:
        return
    clearing, rules = _Clearing(draft, problem, signs), draft.rules
    draft.rules = []
    cleared = [clearing.rule(rule) for rule in rules]
    if (top := objective_ratio(problem)) is None:
        draft.goal = clearing.inside(draft.goal)
    else:
        factor, ratio, offset = top
        above, below, whole = clearing.parts(ratio, np.sign(factor))
        draft.factor, draft.offset, above, below = abs(factor), offset + factor * whole, cp.sum(above), cp.sum(below)
        above, below, draft.outer = (
            (below, -above, Rising("reciprocal")) if signs.inverted else (above, below, Rising())
        )
        draft.goal, draft.maximise, draft.divisor = above, False, draft.tie(below, True)
    draft.rules = cleared + draft.rules


class _Clearing:
    def __init__(self, draft: Draft, problem: cp.Problem, signs: Signs) -> None:
        ratios = ratios_of(problem.objective, *problem.constraints)
        self.draft, self.done = draft, dict[int, cp.Expression]()
        self.signs = {id(ratio): np.reshape(own, ratio.args[1].shape) for ratio, own in zip(ratios, signs.denominators)}

    def parts(self, ratio: cp.Expression, sign: float) -> tuple[cp.Expression, cp.Expression, float]:
        """The ratio as `sign * numerator / denominator + whole`, with a positive denominator.

        Gains over losses, as in Omega, are 1 plus the mean over the losses, whose numerator is affine.
        """
        (above, below), signs = map(self.inside, ratio.args), self.signs[id(ratio)]
        above, whole = net_of(above, below) or (above, 0.0)
        return _times(sign * signs, above), _times(signs, below if (norm := as_norm(below)) is None else norm), whole

    def rule(self, rule: Rule) -> Rule:
        constraint = rule.constraint
        if not ratios_of(constraint):
            return rule
        factor, ratio, offset = (
            peeled(constraint.expr) if isinstance(constraint, Inequality | Equality) else (1.0, None, cp.Constant(0))
        )
        if not is_ratio(ratio):
            return rule._replace(constraint=constraint.copy(list(map(self.inside, constraint.args))))
        above, below, whole = self.parts(ratio, np.sign(factor))
        offset = offset + factor * whole
        if not offset.parameters():
            offset = cp.Constant(offset.value)
        elif not below.is_affine():
            self.draft.assumed.append((offset, signs := np.where(dense(offset.value) < 0, -1, 1)))
            offset = _times(signs, cp.abs(offset))
        cleared = abs(factor) * above + cp.multiply(offset, below)
        return rule._replace(
            constraint=cleared <= 0 if isinstance(constraint, Inequality) else cleared == 0, factor=below
        )

    def inside(self, expr: cp.Expression) -> cp.Expression:
        if id(expr) not in self.done:
            self.done[id(expr)] = self._quotient(expr) if is_ratio(expr) else rebuilt(expr, self.inside)
        return self.done[id(expr)]

    def _quotient(self, ratio: cp.Expression) -> cp.Expression:
        above, below, whole = self.parts(ratio, 1.0)
        if not below.is_affine():
            self.draft.require((named := self.draft.probe(cp.Variable(below.shape), below)) == below)
            below = named + 0  # not the probe itself, whose origin is not affine
        return self.draft.standing_for(ratio, Quotient(above, below) + whole if whole else Quotient(above, below))


def _times(signs: Array, expr: cp.Expression) -> cp.Expression:
    return expr if (signs > 0).all() else -expr if (signs < 0).all() else cp.multiply(signs, expr)
