"""Rewrites a problem as a DCP problem plus terms, by following the direction in which each part is pushed."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.atom import Atom
from cvxpy.constraints import Equality, Inequality, NonNeg, NonPos, Zero

from ..ambiguity.expressions import WorstCase
from ..arrays import Array, dense
from ..atoms.base import ConvexMeasure, Measure, ScenarioAtom
from ..atoms.chance import Probability
from ..atoms.inputs import describe, operands
from ..atoms.quantile import Quantile
from ..errors import ModelError
from ..model.curves import Curve
from . import measures
from .decompose import as_norm, decomposed, in_real_terms, is_product, no_decomposition
from .draft import Draft
from .objective import Rising, peeled, without_outer
from .products import lower_product, lower_quotient
from .ratios import Signs, is_ratio, objective_ratio, ratios_of
from .tangents import function_of

MAX_DEPTH = 100  # cvxpy's own compiler overflows Python's stack not far beyond this


class Rewriter:
    """One pass over a problem. `problem` is the DCP result, and `twins` maps its constraints to the user's."""

    def __init__(self, problem: cp.Problem, keep_balls: bool, signs: Signs) -> None:
        self.draft = Draft(self.push, keep_balls)
        self.twins: dict[int, tuple[cp.Constraint, Any]] = {}  # with the factor on the dual
        self.assumed: list[tuple[cp.Expression, Array]] = []  # constants with Parameters, and the signs that they had
        self._marks: dict[int, tuple[Any, bool, bool]] = {}
        self._done: dict[tuple[int, bool], tuple[Any, cp.Expression]] = {}
        ratios = ratios_of(problem.objective, *problem.constraints) if signs.denominators else []
        self._signs = {
            id(ratio): np.reshape(own, ratio.args[1].shape) for ratio, own in zip(ratios, signs.denominators)
        }
        # Constraints go first: a term that the objective shares with one is then known to be soft.
        self.draft.soft = True
        self.constraints = [new for constraint in problem.constraints for new in self._constraint(constraint)]
        self.draft.soft = False
        self.outer, self.factor, self.offset = Rising(), 1.0, cp.Constant(0.0)
        self.divisor: cp.Expression | None = None  # of the objective
        self.objective = self._objective(problem, signs.inverted)

    def _objective(self, problem: cp.Problem, inverted: bool) -> Any:
        if (top := objective_ratio(problem)) is not None:
            factor, ratio, self.offset = top
            self.factor, (above, below) = abs(factor), map(cp.sum, self._positive(ratio, np.sign(factor)))
            above, below, self.outer = (below, -above, Rising("reciprocal")) if inverted else (above, below, Rising())
            self.draft.soft = True  # as the divisor must be positive
            self.divisor = self.draft.tie(below, True)
            self.draft.soft = False
            return cp.Minimize(self.push(above, False))
        maximise, count = isinstance(problem.objective, cp.Maximize), len(self.draft.tails)
        pushed = self.push(problem.objective.args[0], maximise)
        # A rising function of a VaR has the same optimum, and without it the search has a linear objective.
        if len(self.draft.tails) > count and (plain := without_outer(-pushed if maximise else pushed)) is not None:
            inner, self.outer, self.factor, self.offset = plain
            return cp.Minimize(cp.sum(inner))
        return type(problem.objective)(pushed)

    def _positive(self, ratio: cp.Expression, sign: float) -> tuple[cp.Expression, cp.Expression]:
        """The numerator and the denominator of `sign * ratio`, of which the second is positive."""
        signs = self._signs.get(id(ratio))
        if signs is None:
            raise no_decomposition(ratio)
        norm = as_norm(ratio.args[1])
        return _times(sign * signs, ratio.args[0]), _times(signs, ratio.args[1] if norm is None else norm)

    def _cleared(self, constraint: cp.Constraint) -> tuple[cp.Constraint, cp.Expression] | None:
        """A bound on a ratio, multiplied by its denominator, and that denominator."""
        if not isinstance(constraint, Inequality | Equality) or not self._signs:
            return None
        factor, ratio, offset = peeled(constraint.expr)
        if not is_ratio(ratio):
            return None
        above, below = self._positive(ratio, np.sign(factor))
        if not offset.parameters():
            offset = cp.Constant(offset.value)
        elif not below.is_affine():
            self.assumed.append((offset, signs := np.where(dense(offset.value) < 0, -1, 1)))
            offset = _times(signs, cp.abs(offset))
        cleared = abs(factor) * above + cp.multiply(offset, below)
        return cleared <= 0 if isinstance(constraint, Inequality) else cleared == 0, below

    def _quotient(self, ratio: cp.Expression, up: bool) -> cp.Expression:
        """A ratio anywhere else is a difference of convex terms."""
        (above, below), soft = self._positive(ratio, 1.0 if up else -1.0), self.draft.soft
        self.draft.soft = True
        if below.is_affine():
            denominator = self.draft.tie(below, True)
        else:
            denominator = self.draft.probe(cp.Variable(below.shape), below)
            self.draft.constraints += [denominator <= self.push(below, True), denominator >= self.push(below, False)]
        self.draft.soft = soft
        quotient = lower_quotient(self.draft, self.draft.tie(above, True), denominator, ratio if up else -ratio)
        return quotient if up else -quotient

    def push(self, expr: cp.Expression, up: bool) -> cp.Expression:
        """A concave stand-in that is at most `expr` if `up`, and otherwise a convex one that is at least `expr`."""
        if not self._contains(expr)[0] and (expr.is_concave() if up else expr.is_convex()):
            return expr
        key = (id(expr), up)
        if key not in self._done:
            pushed = self._scenario_atom(expr, up) if isinstance(expr, ScenarioAtom) else self._atom(expr, up)
            self._done[key] = expr, pushed
        return self._done[key][1]

    def _contains(self, expr: Any) -> tuple[bool, bool]:
        """Whether the expression holds any of cvxvar's atoms, and whether it holds a `var` or `prob`."""
        if id(expr) not in self._marks:
            ours = isinstance(expr, ScenarioAtom)
            inner = [self._contains(arg) for arg in (expr.args[:1] if isinstance(expr, Measure) else operands(expr))]
            step = ours and not isinstance(expr, ConvexMeasure) and not expr.is_constant()
            # The expression is kept so that its id is not reused.
            self._marks[id(expr)] = expr, ours or any(mark[0] for mark in inner), step or any(mark[1] for mark in inner)
        return self._marks[id(expr)][1:]

    def _constraint(self, constraint: cp.Constraint) -> list[cp.Constraint]:
        if (cleared := self._cleared(constraint)) is not None:
            parts = self._constraint(cleared[0])
            self.twins |= {part.id: (constraint, self.twins[part.id][1] * cleared[1]) for part in parts}
            return parts
        if not self._contains(constraint)[0] and constraint.is_dcp():
            new = constraint
        elif isinstance(constraint, Inequality):
            new = self.push(constraint.args[0], False) <= self.push(constraint.args[1], True)
        elif isinstance(constraint, NonNeg | NonPos):
            new = type(constraint)(self.push(constraint.args[0], isinstance(constraint, NonNeg)))
        elif all(arg.is_affine() for arg in constraint.args):
            new = constraint.copy([self.push(arg, True) for arg in constraint.args])
        elif isinstance(constraint, Equality | Zero):
            halves = [self.push(constraint.expr, False) <= 0, self.push(constraint.expr, True) >= 0]
            self.twins |= {half.id: (constraint, sign) for half, sign in zip(halves, (1, -1))}
            return halves
        elif self._contains(constraint)[1]:
            raise ModelError(
                f"var and prob cannot stand in a cone, as in {describe(constraint)}: the constraint must be monotone "
                "in them. Write an inequality, >= for gains or <= for losses."
            )
        else:
            raise no_decomposition(constraint)
        self.twins[new.id] = constraint, 1
        return [new]

    def _scenario_atom(self, atom: ScenarioAtom, up: bool) -> cp.Expression:
        if atom.is_constant():
            return atom
        if isinstance(atom, Probability):
            return measures.lower_prob(self.draft, atom, up)
        if isinstance(atom, WorstCase):
            return measures.lower_worst_case(self.draft, atom, up)
        assert isinstance(atom, Measure)
        curvature, x = atom.formula.curvature, atom.args[0]
        if isinstance(atom.formula, Quantile):
            return measures.lower_var(self.draft, atom, up)
        if curvature == "affine":
            return measures.lower_convex(self.draft, atom) if x.is_affine() else self.push(atom.args[1], up)
        if up != (curvature == "concave"):
            return self._curve(atom, [x], up)
        if x.is_affine() or (atom.formula.slope and x.is_concave()):
            return measures.lower_convex(self.draft, atom)
        if not atom.formula.slope:
            raise no_decomposition(atom)
        return measures.lower_convex(self.draft, Measure(self.draft.tie(x, True), atom.formula))

    def _atom(self, atom: cp.Expression, up: bool) -> cp.Expression:
        if not isinstance(atom, Atom):
            raise no_decomposition(atom)
        if any(arg.is_complex() for arg in atom.args):
            return self.push(in_real_terms(atom), up)
        if is_ratio(atom):
            return self._quotient(atom, up)
        if is_product(atom):
            return lower_product(self.draft, atom, up)
        if (norm := as_norm(atom)) is not None:
            return self.push(norm, up)
        convex, concave = atom.is_atom_convex(), atom.is_atom_concave()
        monotone = all(arg.is_affine() or atom.is_incr(i) or atom.is_decr(i) for i, arg in enumerate(atom.args))
        if not (monotone and (convex or concave)):
            try:
                equal = decomposed(atom)
            except ModelError:
                if not self._contains(atom)[1]:
                    raise
                raise ModelError(
                    f"{describe(atom)} is not monotone in its var or prob, so there is no one direction in which to "
                    "push it. Bound the term itself in an inequality; give a Parameter that scales it a sign."
                ) from None
            return self.push(equal, up)
        if not (concave if up else convex):
            return self._curve(atom, atom.args, up)
        args = [self.push(arg, up == atom.is_incr(i)) for i, arg in enumerate(atom.args)]
        if not isinstance(atom, AffAtom):  # monotonicity may rest on a sign, which a stand-in has lost
            args = [_signed(new, old, up == atom.is_incr(i)) for i, (new, old) in enumerate(zip(args, atom.args))]
        result = atom.copy(args)
        if not (result.is_concave() if up else result.is_convex()):
            raise no_decomposition(atom)
        return result

    def _curve(self, atom: Atom, args: list[cp.Expression], up: bool) -> cp.Expression:
        """A convex atom pushed up, or a concave one pushed down: a variable, held under the atom's tangents."""
        draft, level, soft = self.draft, self.draft.fresh(atom.shape), self.draft.soft
        stand_ins = [arg if arg.is_constant() else draft.tie(arg, up == atom.is_incr(i)) for i, arg in enumerate(args)]
        for new, old in zip(stand_ins, args):
            if not old.is_affine() and (old.is_nonneg() or old.is_nonpos()):
                draft.constraints.append(new >= 0 if old.is_nonneg() else new <= 0)
        if not isinstance(atom, Measure):
            draft.constraints += [limit for limit in atom.copy(stand_ins)._domain() if limit.variables()]
        varying = [arg for arg in stand_ins if not arg.is_constant()]

        def build(layout: Any) -> list[Any]:
            columns = layout.columns(*varying)
            function = function_of(atom, args, 1.0 if up else -1.0)
            return [Curve(function, columns, np.ones(len(columns)), layout.columns(level), 1.0, soft)]

        draft.recipes.append(build)
        return level if up else -level


def _times(signs: Array, expr: cp.Expression) -> cp.Expression:
    return expr if (signs > 0).all() else -expr if (signs < 0).all() else cp.multiply(signs, expr)


def _signed(new: cp.Expression, old: cp.Expression, up: bool) -> cp.Expression:
    if not up and old.is_nonneg() and not new.is_nonneg() and not old.is_affine():
        return cp.pos(new)
    if up and old.is_nonpos() and not new.is_nonpos() and not old.is_affine():
        return cp.minimum(new, 0)
    return new


def require_shallow(problem: cp.Problem) -> None:
    """Refuse expressions so deep that recursion over them would overflow."""
    layer = [problem.objective, *problem.constraints]
    for _ in range(MAX_DEPTH + 2):
        layer = list({id(arg): arg for node in layer for arg in operands(node)}.values())
    if layer:
        raise ModelError(
            f"An expression is nested more than {MAX_DEPTH} deep. Vectorise it, or name parts of it by variables."
        )
