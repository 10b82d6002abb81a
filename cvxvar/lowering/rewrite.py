"""Rewrites a problem as a DCP problem plus terms, by following the direction in which each part is pushed."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.atom import Atom
from cvxpy.constraints import Equality, Inequality, NonNeg, NonPos, Zero

from ..ambiguity.expressions import WorstCase
from ..atoms.base import ConvexMeasure, Measure, ScenarioAtom
from ..atoms.chance import Probability
from ..atoms.inputs import describe, operands
from ..atoms.quantile import Quantile
from ..errors import ModelError
from ..model.curves import Curve
from . import measures
from .decompose import decomposed, no_decomposition
from .draft import Draft
from .tangents import function_of

MAX_DEPTH = 100  # cvxpy's own compiler overflows Python's stack not far beyond this


class Rewriter:
    """One pass over a problem. `problem` is the DCP result, and `twins` maps its constraints to the user's."""

    def __init__(self, problem: cp.Problem, keep_balls: bool) -> None:
        self.draft = Draft(self.push, keep_balls)
        self.twins: dict[int, tuple[cp.Constraint, int]] = {}  # with the sign of the dual
        self._marks: dict[int, tuple[Any, bool, bool]] = {}
        self._done: dict[tuple[int, bool], cp.Expression] = {}
        # Constraints go first: a term that the objective shares with one is then known to be soft.
        self.draft.soft = True
        self.constraints = [new for constraint in problem.constraints for new in self._constraint(constraint)]
        self.draft.soft = False
        maximise = isinstance(problem.objective, cp.Maximize)
        self.objective = type(problem.objective)(self.push(problem.objective.args[0], maximise))

    def push(self, expr: cp.Expression, up: bool) -> cp.Expression:
        """A concave stand-in that is at most `expr` if `up`, and otherwise a convex one that is at least `expr`."""
        if not self._contains(expr)[0] and (expr.is_concave() if up else expr.is_convex()):
            return expr
        key = (id(expr), up)
        if key not in self._done:
            self._done[key] = self._scenario_atom(expr, up) if isinstance(expr, ScenarioAtom) else self._atom(expr, up)
        return self._done[key]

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
        if not self._contains(constraint)[0] and constraint.is_dcp():
            new = constraint
        elif isinstance(constraint, Inequality):
            new = self.push(constraint.args[0], False) <= self.push(constraint.args[1], True)
        elif isinstance(constraint, NonNeg | NonPos):
            new = type(constraint)(self.push(constraint.args[0], isinstance(constraint, NonNeg)))
        elif all(arg.is_affine() for arg in constraint.args):
            new = constraint.copy([self.push(arg, True) for arg in constraint.args])
        elif self._contains(constraint)[1]:
            raise ModelError(
                f"var and prob cannot stand in an equality or a cone, as in {describe(constraint)}: the constraint "
                "must be monotone in them. Write an inequality, >= for gains or <= for losses."
            )
        elif isinstance(constraint, Equality | Zero):
            halves = [self.push(constraint.expr, False) <= 0, self.push(constraint.expr, True) >= 0]
            self.twins |= {half.id: (constraint, sign) for half, sign in zip(halves, (1, -1))}
            return halves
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
        convex, concave = atom.is_atom_convex(), atom.is_atom_concave()
        monotone = all(arg.is_affine() or atom.is_incr(i) or atom.is_decr(i) for i, arg in enumerate(atom.args))
        if not (monotone and (convex or concave)):
            if self._contains(atom)[1]:
                raise ModelError(
                    f"{describe(atom)} is not monotone in its var or prob, so there is no one direction in which to "
                    "push it. Bound the term itself in an inequality; give a Parameter that scales it a sign."
                )
            return self.push(decomposed(atom), up)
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
        if any(arg.is_complex() for arg in args):
            raise no_decomposition(atom)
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
