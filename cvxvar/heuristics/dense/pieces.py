"""The affine pieces that stand for a term's outcomes in a Program: all, or those that matter near some points."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...model.outcomes import Affine, Outcomes
from ...numerics.arrays import Array

_PIECES = 8000  # of one term, beyond one for each scenario: more make the Program truer, and each step dearer


def is_listed_whole(outcomes: Outcomes) -> bool:
    return isinstance(outcomes, Affine) and len(outcomes.offset) <= outcomes.count + _PIECES


def listed(outcomes: Outcomes, points: Array) -> tuple[Affine, Array]:
    """The pieces as simple outcomes, scenario after scenario, and how many each scenario has.

    The least of a scenario's pieces is its outcome at the first point, and at the others if it is low there.
    """
    if isinstance(outcomes, Affine) and is_listed_whole(outcomes):
        return replace(outcomes, width=1, exact=None), np.full(outcomes.count, outcomes.width)
    found = [outcomes.pieces(points[0], np.arange(outcomes.count))]
    low = min(outcomes.count, _PIECES // 2)
    found += [outcomes.pieces(z, np.argsort(outcomes.values(z))[:low]) for z in points[1:]]
    if isinstance(outcomes, Affine):
        found.append(outcomes.rows(np.argpartition(outcomes.entries(points[0]).ravel(), _PIECES)[:_PIECES]))
    scenarios, keys, offset = (np.concatenate([pieces[field] for pieces in found]) for field in (0, 1, 4))
    chosen = np.sort(np.unique(keys, return_index=True)[1])[: outcomes.count + 2 * _PIECES]
    chosen = chosen[np.argsort(scenarios[chosen], kind="stable")]
    blocks = [pieces.block for pieces in found]
    block = sp.csr_array(sp.vstack(blocks)) if sp.issparse(blocks[0]) else np.vstack(blocks)
    simple = Affine(block[chosen], outcomes.columns, np.ones(len(outcomes.columns)), offset[chosen])
    return simple, np.bincount(scenarios[chosen], minlength=outcomes.count)
