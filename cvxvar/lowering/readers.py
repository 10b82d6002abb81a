"""Ties the outcomes of an atom to columns, and reads them once those are known."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom

from ..atoms.chance import Probability
from ..atoms.inputs import is_shifted_affine, split_shift
from ..atoms.text import describe
from ..errors import ModelError
from ..model.composite import Composite
from ..model.outcomes import Affine
from ..numerics.arrays import Array
from .draft import Draft, Layout
from .formulas import Tree, written_out
from .scenarios import Part, assemble, compact

Reader = Callable[[Layout], Any]  # gives the outcomes, once the columns are known


def require_curvature(atom: cp.Expression, x: cp.Expression, up: bool, smoothing: float) -> None:
    if smoothing and not is_shifted_affine(x):
        raise ModelError(
            f"{describe(atom)} is smoothed, so its outcomes must be affine, plus terms that move all scenarios alike. "
            "Leave smoothing out; solve with out_of_sample=True to get a margin on it."
        )
    if not ((x.is_concave() if up else x.is_convex()) or is_piecewise(x)):
        way, needed = ("up", "concave") if up else ("down", "convex")
        raise ModelError(
            f"{describe(atom)} is pushed {way}, so its outcomes must be {needed} or piecewise linear, and "
            f"{describe(x)} is not. "
            "Check the signs, or put a variable in their place and bound it by them in a constraint."
        )


def is_piecewise(x: cp.Expression) -> bool:
    """Whether it is made of affine atoms, maxima, minima, absolute values and probabilities."""
    if x.is_affine() or isinstance(x, Probability):
        return True
    linear = isinstance(x, AffAtom) and (x.is_atom_affine() or any(arg.is_constant() for arg in x.args[-1:]))
    named = type(x).__name__ in ("maximum", "minimum", "max", "min", "abs", "norm1", "norm_inf", "cummax")
    return (linear or named) and not x.is_complex() and all(map(is_piecewise, x.args))


def without_shift(x: cp.Expression) -> tuple[cp.Expression, Any]:
    """`x` as what varies between scenarios, and what does not."""
    vector, shift = split_shift(x)
    return cp.Constant(np.zeros(x.size)) if vector is None else vector, shift


def reader(draft: Draft, parts: list[Part], probs: Array, width: int = 1) -> Reader:
    """Ties the parts' sources to columns. Scenarios of probability 0 are left out."""
    parts = compact(parts)
    sources = list({id(part.source): part.source for part in parts if part.source is not None}.values())
    probes = [draft.tie(source, source.is_concave()) for source in sources]

    def read(layout: Layout) -> Affine:
        matrix, signs, offset = assemble(parts, sources, len(probs) * width)
        outcomes = Affine(matrix, layout.columns(*probes), signs, offset, width)
        if not all(source.is_affine() for source in sources):
            curved = any(source.size > 1 and not source.is_affine() for source in sources)
            outcomes = replace(outcomes, exact=layout.evaluator(sources, outcomes.columns), curved=curved)
        return outcomes if probs.all() else outcomes.subset(np.flatnonzero(probs))

    return read


def tail_reader(draft: Draft, parts: list[Part], probs: Array, width: int = 1) -> Reader:
    """The same, with outcomes that are not affine written out as pieces or kept as a formula."""
    tree = Tree.of(parts, len(probs) * width)
    if not tree.calls:
        return reader(draft, parts, probs, width)
    sources = list({id(source): source for source in tree.sources()}.values())
    if not all(source.is_affine() for source in sources):
        return reader(draft, parts, probs, width)
    probes = [draft.tie(source, True) for source in sources]

    def read(layout: Layout) -> Affine | Composite:
        formula, columns = tree.formula(sources), layout.columns(*probes)
        outcomes: Affine | Composite
        if (pieces := written_out(formula)) is None:
            outcomes = Composite(formula, columns, np.ones(len(columns)), np.arange(tree.size).reshape(-1, width))
        else:
            outcomes = Affine(pieces[0], columns, np.ones(len(columns)), pieces[1], width * pieces[2])
        return outcomes if probs.all() else outcomes.subset(np.flatnonzero(probs))

    return read
