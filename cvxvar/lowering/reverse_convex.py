"""The last pass: each atom that curves the wrong way, and each product, becomes a variable under its tangents."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom

from ..atoms.base import Measure
from ..atoms.tail_means import TailMeans
from ..cvxpy_private import domain_of
from ..terms.reverse_convex import ReverseConvex
from .decompose import is_product, no_decomposition
from .directions import Walk
from .draft import Draft
from .products import Quotient, lower_product, lower_quotient
from .scenarios import is_long
from .tangents import function_of
from .terms import lower_trimmed


def replace_reverse_convex(draft: Draft) -> None:
    _ReverseConvex(draft).run()


class _ReverseConvex(Walk):
    def is_finished(self, node: Any, up: bool) -> bool:
        return bool(node.is_dcp() if isinstance(node, cp.Constraint) else node.is_concave() if up else node.is_convex())

    def step(self, expr: cp.Expression, up: bool) -> cp.Expression:
        if not isinstance(expr, Atom):
            raise no_decomposition(expr)
        if isinstance(expr, Quotient):
            return lower_quotient(self.draft, expr, up)
        if is_product(expr):
            return lower_product(self.draft, expr, up)
        if (trimmed := self._trimmed(expr, up)) is not None:
            return self.push(trimmed, up)
        if isinstance(expr, Measure):
            return self._reverse_convex(expr, expr.args[:1], up)
        if not (expr.is_atom_concave() if up else expr.is_atom_convex()):
            return self._reverse_convex(expr, expr.args, up)
        if not self.is_finished(result := self.through(expr, up), up):
            raise no_decomposition(expr)
        return result

    def _trimmed(self, atom: Atom, up: bool) -> cp.Expression | None:
        """A sum of the largest entries that is pushed up, or a CVaR of equally likely ones that is pushed down."""
        draft, x, formula = self.draft, atom.args[0], getattr(atom, "formula", None)
        if not (draft.audience.choices and is_long(x)):
            return None
        if type(atom).__name__ == "sum_largest" and up and atom.size == 1 and x.is_concave() and atom.k < x.size:
            return lower_trimmed(draft, x, atom.k)
        if isinstance(formula, TailMeans) and formula.name == "cvar" and not up and x.is_convex():
            count = formula.alphas[0] * x.size
            return -lower_trimmed(draft, -x, count) / count if np.ptp(formula.probs) == 0 and count < x.size else None
        return None

    def _reverse_convex(self, atom: Atom, args: list[cp.Expression], up: bool) -> cp.Expression:
        """A convex atom pushed up, or a concave one pushed down."""
        draft, level, soft = self.draft, self.draft.fresh(atom.shape), self.draft.soft
        stand_ins = [arg if arg.is_constant() else draft.tie(arg, up == atom.is_incr(i)) for i, arg in enumerate(args)]
        for new, old in zip(stand_ins, map(draft.original, args)):
            if not old.is_affine() and (old.is_nonneg() or old.is_nonpos()):
                draft.require(new >= 0 if old.is_nonneg() else new <= 0)
        if not isinstance(atom, Measure):
            draft.require(*(limit for limit in domain_of(atom.copy(stand_ins)) if limit.variables()))
        varying = [arg for arg in stand_ins if not arg.is_constant()]

        def build(layout: Any) -> list[Any]:
            columns = layout.columns(*varying)
            function = function_of(atom, args, 1.0 if up else -1.0)
            return [ReverseConvex(function, columns, np.ones(len(columns)), layout.columns(level), 1.0, soft)]

        draft.recipes.append(build)
        return level if up else -level
