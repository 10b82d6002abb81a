"""Outcomes that curve the wrong way, as a choice among parts that curve the right way."""

from collections.abc import Iterable
from itertools import product
from math import prod
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.unary_operators import NegExpression

from ..atoms.axes import vectors
from ..atoms.chance import Probability
from ..atoms.inputs import nodes
from ..atoms.text import describe
from ..errors import ModelError
from ..numerics import tolerances
from ..numerics.arrays import Array, dense
from ..terms.nested import Parts
from .draft import Draft
from .objective import peeled
from .readers import Reader, tail_reader
from .scenarios import interleaved

_MOST = 64  # parts of one scenario: more are exact for more outcomes, and multiply their memory


class _TooMany(Exception):
    """The expression is no maximum of a few concave ones."""


def choice_of(
    draft: Draft, margins: list[cp.Expression], probs: Array, either: bool = False
) -> tuple[Reader, Parts] | None:
    """For the least of the margins' entries in each scenario, or if `either` the largest.

    None where the algorithm takes no such term or the parts are too many. A variable under the margin then serves.
    """
    count = len(probs)
    if any(isinstance(node, Probability) for node in nodes(*margins)):
        return _counted(draft, margins, probs, either)
    if not draft.audience.choices:
        return None
    try:
        columns = [_alternatives(each) for margin in margins for each in _columns(margin, count, either)]
        _require_few(map(len, columns) if not either else [sum(map(len, columns))])
    except _TooMany:
        return None
    parts = [[part] for each in columns for part in each] if either else list(product(*columns))
    masses, width = np.full(len(parts), 1 / len(parts)), sum(each.size for each in parts[0]) // count
    read = tail_reader(
        draft, interleaved([each for part in parts for each in part]), np.repeat(probs, len(parts)), width
    )
    return read, Parts(masses, np.full(np.count_nonzero(probs), 1 - 0.5 / len(parts)))


def _columns(margin: cp.Expression, count: int, apart: bool) -> list[cp.Expression]:
    if margin.ndim == 1 or (margin.is_concave() and not apart):
        return [margin]
    return vectors(margin if margin.ndim == 2 else cp.reshape(margin, (count, -1), order="C"), 0)


def _require_few(counts: Iterable[int]) -> None:
    if prod(counts) > _MOST:
        raise _TooMany


def _alternatives(x: cp.Expression, sign: int = 1) -> list[cp.Expression]:
    """Concave expressions, whose maximum is `sign * x`."""
    if x.is_concave() if sign > 0 else x.is_convex():
        return [x if sign > 0 else -x]
    name, axis = type(x).__name__, getattr(x, "axis", None)
    if isinstance(x, NegExpression):
        return _alternatives(x.args[0], -sign)
    if (
        name in ("max", "min", "norm_inf", "norm1", "Sum")
        and isinstance(axis, int)
        and x.args[0].ndim == x.ndim + 1 == 2
    ):
        each = vectors(cp.abs(x.args[0]) if name.startswith("norm") else x.args[0], 1 - axis % 2)
        whole = (
            each[0]
            if len(each) == 1
            else {"max": cp.maximum, "norm_inf": cp.maximum, "min": cp.minimum}.get(name, _sum)(*each)
        )
        return _alternatives(whole, sign)
    if name == "abs":
        return _alternatives(cp.maximum(x.args[0], -x.args[0]), sign)
    if name in ("maximum", "minimum") or isinstance(x, AddExpression):
        each = [
            _alternatives(cp.multiply(np.ones(x.shape), arg) if arg.shape != x.shape else arg, sign) for arg in x.args
        ]
        if name == ("maximum" if sign > 0 else "minimum"):
            _require_few([sum(map(len, each))])
            return [part for parts in each for part in parts]
        _require_few(map(len, each))
        return [(_sum if isinstance(x, AddExpression) else cp.minimum)(*parts) for parts in product(*each)]
    if isinstance(x, multiply | DivExpression):
        inner, factor = x.args if x.args[1].is_constant() else x.args[::-1]
        factor = 1 / factor if isinstance(x, DivExpression) else factor
        if factor.is_nonneg() or factor.is_nonpos():
            own = 1 if factor.is_nonneg() else -1
            return [cp.multiply(own * factor, part) for part in _alternatives(inner, own * sign)]
        return _alternatives(cp.multiply(cp.pos(factor), inner) - cp.multiply(cp.pos(-factor), inner), sign)
    if isinstance(x, MulExpression) and x.ndim == 1 and x.args[0].ndim == 2 and x.args[1].is_constant():
        return _alternatives(_sum(*(each * x.args[1][k] for k, each in enumerate(vectors(x.args[0], 0)))), sign)
    if isinstance(x, AffAtom) and name in ("reshape", "transpose", "index", "special_index", "Promote", "broadcast_to"):
        return [x.copy([part]) for part in _alternatives(x.args[0], sign)]
    raise _TooMany


def _sum(*terms: cp.Expression) -> cp.Expression:
    return sum(terms[1:], terms[0])


def _counted(draft: Draft, margins: list[cp.Expression], probs: Array, either: bool) -> tuple[Reader, Parts]:
    """An event that is a limit on a `prob` along an axis, perhaps with plain inequalities that must hold too."""
    counting = [margin for margin in margins if draft.holds_measure(margin)]
    others = [margin for margin in margins if not draft.holds_measure(margin)]
    factor, stack, offset = peeled(counting[0])
    atoms: list[Any] = [peeled(arg)[1] for arg in stack.args] if type(stack).__name__ == "Hstack" else []
    plain = len(atoms) == len(probs) and all(type(atom) is Probability for atom in atoms) and not offset.parameters()
    if not plain or len(counting) > 1 or (others and either) or any((a.probs != atoms[0].probs).any() for a in atoms):
        raise _unsupported(counting[0])
    # Where the margins were negated, the event is that the limit strictly fails. Then so do enough of its parts.
    strict, masses = either, atoms[0].probs
    least = np.broadcast_to(-dense(offset.value) / factor, len(probs))[probs > 0]
    inner = [cp.vstack([atom.args[k] for atom in atoms]) * (-1 if strict else 1) for k in range(len(atoms[0].args))]
    usable = all(each.is_concave() and each.shape == (len(probs), len(masses)) for each in inner)
    if (factor > 0) == strict or not usable or (strict and len(inner) > 1) or not all(m.is_concave() for m in others):
        raise _unsupported(counting[0])
    if not draft.audience.choices:
        raise ModelError('A prob inside another needs algorithm="auto" or "bnb".')
    if least.min() <= 0 or least.max() > 1 + tolerances.MASS:
        raise ModelError(
            f"The limit in {describe(counting[0])} is a share, above 0 and up to 1. For k of n write k / n."
        )
    room = least * (1 - tolerances.MASS) - tolerances.MASS if strict else 1 - least * (1 - tolerances.MASS)
    tables = [cp.reshape(each, (each.size,), order="C") for each in inner]
    tables += [
        cp.reshape(m, (len(probs), -1), order="C")[np.repeat(np.arange(len(probs)), len(masses))] for m in others
    ]
    width = sum(table.size for table in tables) // tables[0].size
    return tail_reader(draft, interleaved(tables), np.repeat(probs, len(masses)), width), Parts(masses, room)


def _unsupported(margin: cp.Expression) -> ModelError:
    return ModelError(
        f"{describe(margin)} is not of the form that a prob inside another needs. Write "
        "prob(prob(margins >= 0, axis=1) >= k / n), with concave margins and one such count in the event."
    )
