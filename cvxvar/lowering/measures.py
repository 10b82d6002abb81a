"""The third pass: each of cvxvar's atoms becomes a few variables and a recipe for a term."""

from typing import Any

import cvxpy as cp
from cvxpy.atoms.atom import Atom

from ..ambiguity.events import BallProbability
from ..ambiguity.expressions import WorstCase
from ..atoms.base import Measure, ScenarioAtom
from ..atoms.chance import Probability
from ..atoms.quantile import Quantile
from . import terms
from .balls import lower_ball_prob, lower_worst_case
from .decompose import no_decomposition
from .directions import Walk
from .draft import Draft
from .events import lower_prob, lower_sum
from .objective import without_outer


def replace_measures(draft: Draft) -> None:
    """A convex measure that is pushed the wrong way is left to the next pass."""
    before = draft.goal
    _Measures(draft).run()
    # A rising function of a VaR has the same optimum, and without it the search has a linear objective.
    if draft.tails and draft.goal is not before and draft.divisor is None:
        plain = without_outer(-draft.goal if draft.maximise else draft.goal)
        if plain is not None:
            inner, draft.outer, draft.factor, draft.offset = plain
            draft.goal, draft.maximise = cp.sum(inner), False


class _Measures(Walk):
    def is_finished(self, node: Any, up: bool) -> bool:
        return not self.draft.holds_measure(node)

    def step(self, expr: cp.Expression, up: bool) -> cp.Expression:
        if not isinstance(expr, Atom):
            raise no_decomposition(expr)
        if not isinstance(expr, ScenarioAtom):
            return (
                self.through(expr, up)
                if (counted := lower_sum(self.draft, expr, up)) is None
                else self.push(counted, up)
            )
        if isinstance(expr, Measure) and (isinstance(expr, WorstCase) or not expr.is_constant()):
            self.draft.pushed.append((expr, up))
        if expr.is_constant():
            return expr
        if _is_reverse_convex(expr, up):
            x = self.push(expr.args[0], up == expr.is_incr(0))
            return expr if x is expr.args[0] else Measure(x, expr.formula)
        return self.push(self._lowered(expr, up), up)

    def _lowered(self, atom: ScenarioAtom, up: bool) -> cp.Expression:
        """Parts of the atom's argument, such as a trading cost, may be left in it as they were."""
        draft = self.draft
        if isinstance(atom, BallProbability):
            return lower_ball_prob(draft, atom, up)
        if isinstance(atom, Probability):
            return lower_prob(draft, atom, up)
        if isinstance(atom, WorstCase):
            return lower_worst_case(draft, atom, up)
        assert isinstance(atom, Measure)
        formula, x = atom.formula, atom.args[0]
        if isinstance(formula, Quantile):
            return terms.lower_var(draft, atom, up)
        if x.is_affine() or (formula.slope and formula.curvature != "affine" and x.is_concave()):
            return terms.lower_convex(draft, atom)
        if formula.curvature == "affine":
            return formula.expansion(x)
        if not formula.slope:
            raise no_decomposition(atom)
        return terms.lower_convex(draft, Measure(draft.tie(x, True), formula))


def _is_reverse_convex(atom: ScenarioAtom, up: bool) -> bool:
    if not isinstance(atom, Measure) or isinstance(atom, WorstCase) or isinstance(atom.formula, Quantile):
        return False
    return atom.formula.curvature == ("convex" if up else "concave")
