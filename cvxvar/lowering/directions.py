"""The walk that the last two passes share: it follows the direction in which each part of a problem is pushed."""

import cvxpy as cp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.constraints import Inequality, NonNeg

from ..cvxpy_private import is_nonpos
from .draft import Draft, Rule


class Walk:
    """`step(expr, up)` gives a stand-in that is at most `expr` if it is pushed `up`, and otherwise at least `expr`."""

    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self._done: dict[tuple[int, bool], tuple[cp.Expression, cp.Expression]] = {}

    def is_finished(self, node: cp.Expression | cp.Constraint, up: bool) -> bool:
        raise NotImplementedError

    def step(self, expr: cp.Expression, up: bool) -> cp.Expression:
        raise NotImplementedError

    def run(self) -> None:
        """Constraints go first: a term that the objective shares with one is then known to be soft."""
        draft, rules = self.draft, self.draft.rules
        draft.rules = []
        finished = [done for rule in rules for done in self._with_added(rule)]
        draft.soft = False
        draft.goal = self.push(draft.goal, draft.maximise)
        added, draft.rules = draft.rules, []
        draft.rules = finished + [done for rule in added for done in self._with_added(rule)]

    def push(self, expr: cp.Expression, up: bool) -> cp.Expression:
        if self.is_finished(expr, up):
            return expr
        if (id(expr), up) not in self._done:
            self._done[id(expr), up] = expr, self.draft.standing_for(expr, self.step(expr, up))
        return self._done[id(expr), up][1]

    def through(self, atom: cp.Expression, up: bool) -> cp.Expression:
        """The atom on its arguments' stand-ins."""
        ways = [up == atom.is_incr(i) for i in range(len(atom.args))]
        args = [self.push(arg, way) for arg, way in zip(atom.args, ways)]
        # Monotonicity may rest on a sign, which a stand-in has lost.
        return atom.copy(args if isinstance(atom, AffAtom) else list(map(_signed, args, atom.args, ways)))

    def _with_added(self, rule: Rule) -> list[Rule]:
        """The rule on stand-ins, and the rules that those added."""
        draft, constraint = self.draft, rule.constraint
        draft.soft = rule.soft
        if self.is_finished(constraint, True):
            return [rule]
        if isinstance(constraint, Inequality):
            constraint = self.push(constraint.args[0], False) <= self.push(constraint.args[1], True)
        elif isinstance(constraint, NonNeg) or is_nonpos(constraint):
            constraint = type(constraint)(self.push(constraint.args[0], isinstance(constraint, NonNeg)))
        else:  # its arguments are affine
            constraint = constraint.copy([self.push(arg, True) for arg in constraint.args])
        added, draft.rules = draft.rules, []
        return [rule._replace(constraint=constraint), *(done for each in added for done in self._with_added(each))]


def _signed(new: cp.Expression, old: cp.Expression, up: bool) -> cp.Expression:
    if not up and old.is_nonneg() and not new.is_nonneg() and not old.is_affine():
        return cp.pos(new)
    if up and old.is_nonpos() and not new.is_nonpos() and not old.is_affine():
        return cp.minimum(new, 0)
    return new
