"""Finds the columns that belong to one scenario alone, as the second stage of a model with recourse."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..numerics.arrays import Array
from .model import Model
from .outcomes import Affine

if TYPE_CHECKING:
    from ..terms.tail import Tail

_FEWEST = 300  # columns of the second stage, from which it pays to keep them apart: fewer are searched as they are


class Stages(NamedTuple):
    """For each column and each row of the core, its scenario of this tail, or -1 in the first stage."""

    tail: "Tail"
    columns: Array
    rows: Array


def stages_of(model: Model) -> Stages | None:
    """Second-stage columns are continuous, have no cost, and only rows and their scenario's outcome hold them."""
    if model.core.size < _FEWEST or not model.only_tails:
        return None
    found = (_stages(model, tail) for tail in model.tails if tail.linear and not tail.convex)
    return next(filter(None, found), None)


def _stages(model: Model, tail: "Tail") -> Stages | None:
    core, outcomes = model.core, tail.outcomes
    assert isinstance(outcomes, Affine)
    if not sp.issparse(outcomes.matrix) or outcomes.curved:
        return None
    first = core.integer | core.in_cones | (core.cost != 0)
    first[[] if core.quadratic is None else core.quadratic.indices] = True
    for term in model.terms:
        first[term.outputs] = True
        first[[] if term is tail else term.outcomes.columns] = True
    reads = sp.coo_array(outcomes.matrix)
    owners, shared = _sole(outcomes.columns[reads.col], reads.row // outcomes.width, core.size)
    first |= shared
    owners[first] = -1
    # Each scenario spreads through the rows, and a column that two of them reach at once is of the first stage.
    rows, columns, front = core.rows.owners, core.rows.columns, owners >= 0
    while front.any():
        by_row = _sole(rows[front[columns]], owners[columns[front[columns]]], core.rows.size)[0]
        cells = (by_row[rows] >= 0) & (owners[columns] < 0) & ~first[columns]
        new, shared = _sole(columns[cells], by_row[rows[cells]], core.size)
        first, front, owners = first | shared, new >= 0, np.maximum(owners, new)
    by_row, mixed = _sole(rows[owners[columns] >= 0], owners[columns[owners[columns] >= 0]], core.rows.size)
    second = np.count_nonzero(owners >= 0)
    return None if mixed.any() or second < max(_FEWEST, core.size / 2) else Stages(tail, owners, by_row)


def _sole(places: Array, labels: Array, size: int) -> tuple[Array, Array]:
    """The one label that each place has, or -1, and the mask of the places that have several."""
    least, most = np.full(size, np.iinfo(int).max), np.full(size, -1)
    np.minimum.at(least, places, labels)
    np.maximum.at(most, places, labels)
    return np.where(least == most, most, -1), least < most
