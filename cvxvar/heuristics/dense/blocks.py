"""Many terms on columns of their own, searched one block at a time, so that the cost grows only with their number."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...convex.subproblem import Solution
from ...model.model import Model
from ...numerics import tolerances
from ...numerics.arrays import Array, padded

_FEWEST_COLUMNS = 64  # in all, for blocks to pay: a search of the whole sees trades between them, at a cubic cost
_STIFFNESS = (
    1.5  # by how much a shared limit's price rises per unit of a block's use: more holds blocks near their place
)


def blocks_of(model: Model) -> list[Array]:
    """The positions of the tails in groups that read no column of another group. One group if that does not pay."""
    tails, whole = model.tails, [np.arange(len(model.tails))]
    columns = [tail.outcomes.columns for tail in tails]
    if len(tails) < 3 or len(np.unique(np.concatenate(columns))) < _FEWEST_COLUMNS or model.core.integer.any():
        return whole
    if not all(np.isin(own, model.decisions).any() for own in columns):  # rows alone would tie such a block to the rest
        return whole
    starts = np.cumsum([0, *map(len, columns)])
    reads = sp.csr_array((np.ones(starts[-1]), np.concatenate(columns), starts))
    count, labels = connected_components(reads @ reads.T, directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)] if count >= 3 else whole


def columns_of(model: Model, block: Array) -> Array:
    return np.unique(np.concatenate([model.tails[index].outcomes.columns for index in block]))


def focused(model: Model, block: Array, solution: Solution) -> tuple[Model, Solution]:
    """The model of one block at a solution, with the other blocks fixed, and that solution in it.

    The others would give way on a limit that they share, so the block may use more or less of it, at its price.
    """
    core, z, answer = model.core, solution.z[: model.core.size], solution.answer
    others = np.setdiff1d(np.arange(len(model.tails)), block)
    own, fixed = columns_of(model, block), columns_of(model, others)
    touches = [abs(core.matrix[:, columns]).sum(axis=1) > 0 for columns in (own, fixed)]
    duals = answer.row_duals[: core.rows.size] if answer.column_duals.size else np.zeros(core.rows.size)
    shared = np.flatnonzero(touches[0] & touches[1] & (np.abs(duals) > tolerances.ACTIVE))
    prices, slopes = duals[shared], core.matrix[shared]
    use = np.maximum(abs(slopes[:, own]) @ np.abs(z[own]), 1e-3 * np.abs(z[own]).sum() + 1e-9).max(initial=1e-9)
    bend = sp.csr_array(slopes.T @ sp.diags(_STIFFNESS * np.abs(prices) / use) @ slopes) if shared.size else None
    lower, upper = core.rows.lower.copy(), core.rows.upper.copy()
    lower[shared], upper[shared] = -np.inf, np.inf
    levels = [model.tails[index].level for index in others if core.isolated[model.tails[index].level]]
    fixed = np.append(fixed, levels).astype(int)
    part = replace(core.with_bounds(fixed, z[fixed], z[fixed]), rows=core.rows._replace(lower=lower, upper=upper))
    if bend is not None:
        quadratic = bend if core.quadratic is None else bend + core.quadratic
        part = replace(part, cost=core.cost - prices @ slopes - bend @ z, quadratic=quadratic)
    kept = {id(model.tails[index]) for index in others}
    terms = tuple(term for term in model.terms if id(term) not in kept)
    return Model(part, terms, model.decisions), solution._replace(z=padded(solution.z, core.size))
