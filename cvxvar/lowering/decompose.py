"""The second pass: identities leave only monotone compositions of convex and concave atoms, and products."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.wraps import nonneg_wrap
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.constraints import Equality, Inequality, NonNeg, Zero

from ..ambiguity.expressions import WorstCase
from ..atoms.base import ConvexMeasure, ScenarioAtom, apply
from ..atoms.inputs import nodes
from ..atoms.quantile import Quantile
from ..atoms.text import describe
from ..cvxpy_private import is_nonpos
from ..errors import ModelError
from ..numerics import tolerances
from ..numerics.arrays import dense, root_of
from .complex import in_real_terms
from .draft import Draft, Rule
from .formulas import exponent
from .objective import peeled
from .products import Quotient

# Convex atoms that depend on their first argument only through its absolute value, and rise with that.
_EVEN = {"norm1", "norm_inf", "Pnorm", "PnormApprox", "quad_over_lin", "huber", "power", "Power", "PowerApprox"}


def no_decomposition(expr: Any) -> ModelError:
    return ModelError(
        f"{describe(expr)} has no decomposition into convex and concave terms that cvxvar can find. It takes sums, "
        "scalings, maximum, minimum and abs of convex and concave atoms, monotone atoms of those, quadratic forms, "
        "ratios, and products of two affine expressions. Name inner parts by variables and equalities."
    )


def decompose(draft: Draft) -> None:
    """An equality that is not affine becomes two inequalities."""
    done: dict[int, tuple[cp.Expression, cp.Expression]] = {}

    def plain(expr: cp.Expression) -> cp.Expression:
        if id(expr) not in done:
            new = _plain(_with_signs(draft, expr), plain)
            done[id(expr)] = expr, expr if new is expr else draft.standing_for(expr, new)
        return done[id(expr)][1]

    def rules(rule: Rule) -> list[Rule]:
        constraint = rule.constraint
        if constraint.is_dcp():
            return [rule]
        if isinstance(constraint, Inequality | NonNeg) or is_nonpos(constraint):
            return [rule._replace(constraint=constraint.copy(list(map(plain, constraint.args))))]
        if isinstance(constraint, Equality | Zero):
            gap = plain(constraint.expr)
            return [rule._replace(constraint=gap <= 0), rule._replace(constraint=gap >= 0, factor=-rule.factor)]
        if not _holds_tail(constraint):
            raise no_decomposition(constraint)
        raise ModelError(
            f"var and prob cannot stand in a cone, as in {describe(constraint)}: the constraint must be monotone in "
            "them. Write an inequality, >= for gains or <= for losses."
        )

    draft.rules = [new for rule in draft.rules for new in rules(rule)]
    if not (draft.goal.is_concave() if draft.maximise else draft.goal.is_convex()):
        draft.goal = plain(draft.goal)


def _with_signs(draft: Draft, expr: cp.Expression) -> cp.Expression:
    """A factor with Parameters and no declared sign gets the signs that it has now, as long as it keeps them."""
    if not isinstance(expr, MulExpression | DivExpression) or expr.is_affine():
        return expr
    position = 1 if expr.args[1].is_constant() or isinstance(expr, DivExpression) else 0
    factor = expr.args[position]
    if (
        not (factor.is_constant() and factor.parameters())
        or factor.is_nonneg()
        or factor.is_nonpos()
        or factor.is_complex()
    ):
        return expr
    draft.assumed.append((factor, signs := np.where(dense(factor.value) < 0, -1, 1)))
    sizes, other = cp.abs(factor), expr.args[1 - position]
    if isinstance(expr, DivExpression):
        return cp.multiply(signs, cp.multiply(other, 1 / sizes))
    parts = [(sign, cp.multiply(1.0 * (signs == sign), sizes)) for sign in np.unique(signs)]
    terms = [float(sign) * expr.copy([part, other][:: 1 - 2 * position]) for sign, part in parts]
    return sum(terms[1:], terms[0])


def rebuilt(expr: cp.Expression, change: Callable[[cp.Expression], cp.Expression]) -> cp.Expression:
    """On changed arguments. Those of `var`, `prob` and worst cases stay, as they must be DCP already."""
    if not isinstance(expr, Atom) or isinstance(expr, WorstCase):
        return expr
    if isinstance(expr, ScenarioAtom):
        convex = isinstance(expr, ConvexMeasure) and not isinstance(expr.formula, Quantile)
        return apply(expr.formula, x) if convex and (x := change(expr.args[0])) is not expr.args[0] else expr
    args = list(map(change, expr.args))
    return expr if all(new is old for new, old in zip(args, expr.args)) else expr.copy(args)


def _plain(expr: cp.Expression, plain: Callable[[cp.Expression], cp.Expression]) -> cp.Expression:
    if (norm := as_norm(expr)) is not None:
        return plain(norm)
    if not isinstance(expr, Atom) or expr.is_affine():
        return expr
    if any(arg.is_complex() for arg in expr.args):
        if (real := in_real_terms(expr)) is None:
            raise no_decomposition(expr)
        return plain(real)
    atom = rebuilt(expr, plain)
    monotone = all(arg.is_affine() or atom.is_incr(i) or atom.is_decr(i) for i, arg in enumerate(atom.args))
    if isinstance(atom, ScenarioAtom | Quotient) or is_product(atom):
        return atom
    if monotone and (atom.is_atom_convex() or atom.is_atom_concave()):
        return atom
    try:
        return plain(_decomposed(atom))
    except ModelError:
        if not _holds_tail(atom):
            raise
        raise ModelError(
            f"{describe(atom)} is not monotone in its var or prob, so there is no one direction in which to push it. "
            "Bound the term itself in an inequality."
        ) from None


def _holds_tail(root: Any) -> bool:
    return any(isinstance(node, ScenarioAtom) and not isinstance(node, ConvexMeasure) for node in nodes(root))


def _decomposed(atom: Atom) -> cp.Expression:
    """An equal expression, for an atom that has no curvature or is not monotone in a non-affine argument."""
    args = atom.args
    if isinstance(atom, cp.abs):
        return nonneg_wrap(cp.maximum(args[0], -args[0]))
    if type(atom).__name__ in _EVEN and atom.is_atom_convex():
        even = atom.copy([cp.abs(args[0]), *args[1:]])
        if even.is_incr(0) and all(arg.is_affine() for arg in args[1:]):
            return even
    elif isinstance(atom, QuadForm):
        if args[0].is_affine() and args[1].is_constant() and not args[1].parameters():
            return _indefinite(*args)
    elif isinstance(atom, DivExpression):
        if args[1].is_constant() and not args[1].parameters():
            return cp.multiply(args[0], 1 / dense(args[1].value))
    elif isinstance(atom, MulExpression):
        for position, arg in enumerate(args):
            if arg.is_constant() and not arg.parameters():
                return _by_sign(atom, position)
    raise no_decomposition(atom)


def _indefinite(x: cp.Expression, matrix: cp.Expression) -> cp.Expression:
    values = dense(matrix.value)
    eigenvalues, vectors = np.linalg.eigh((values + values.T) / 2)
    x, result = cp.reshape(x, (x.size,), order="C"), cp.Constant(0.0)
    for sign in (1, -1):
        if (used := sign * eigenvalues > 10 * tolerances.ROUNDING * np.abs(eigenvalues).max()).any():
            result = result + sign * cp.sum_squares((vectors[:, used] * np.sqrt(sign * eigenvalues[used])).T @ x)
    return result


def _by_sign(product: Atom, position: int) -> cp.Expression:
    """A constant factor of mixed sign, as its positive part less its negative part."""
    factor, other = dense(product.args[position].value), product.args[1 - position]
    gains, losses = (cp.Constant(np.maximum(sign * factor, 0)) for sign in (1, -1))
    if position == 0:
        return product.copy([gains, other]) - product.copy([losses, other])
    return product.copy([other, gains]) - product.copy([other, losses])


def is_product(expr: Any) -> bool:
    """Whether it multiplies two real affine expressions that both vary."""
    usable = (arg.is_affine() and arg.ndim <= 2 and not (arg.is_constant() or arg.is_complex()) for arg in expr.args)
    return isinstance(expr, MulExpression) and all(usable)


def as_norm(expr: Any) -> cp.Expression | None:
    """The root of a sum of squares or of a convex quadratic form, as the norm that it is."""
    if exponent(expr) != 0.5 or expr.size > 1:
        return None
    factor, inner, offset = peeled(expr.args[0])
    if factor <= 0 or offset.parameters() or np.any(offset.value) or not inner.args or not inner.args[0].is_affine():
        return None
    x = cp.reshape(inner.args[0], (inner.args[0].size,), order="C")
    plain = len(inner.args) == 2 and inner.args[1].is_constant() and not inner.args[1].parameters()
    if plain and type(inner).__name__ == "quad_over_lin":
        norm = cp.norm(x) / float(np.sum(inner.args[1].value)) ** 0.5
    elif plain and isinstance(inner, QuadForm) and not any(arg.is_complex() for arg in inner.args):
        root = root_of(matrix := dense(inner.args[1].value))
        if np.abs(root.T @ root - matrix).max() > 1e-8 * np.abs(matrix).max():  # cheaper than cvxpy's own test
            return None
        norm = cp.norm(root @ x)
    else:
        return None
    return cp.reshape(factor**0.5 * norm, expr.shape, order="C") if expr.shape else factor**0.5 * norm
