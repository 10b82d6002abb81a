"""The dual cones, in which the multipliers of a proof must lie."""

import numpy as np

from ..numerics.arrays import Array
from .core import Cone, Core


def into_dual_cones(core: Core, duals: Array) -> Array:
    """Multipliers near these that lie in the dual cones. Those that already do stay as they are."""
    duals = duals.copy()
    groups: dict[tuple[str, int, str], tuple[Cone, list[int]]] = {}
    for cone, first in zip(core.cones, np.cumsum([0, *(cone.size for cone in core.cones)]).tolist()):
        groups.setdefault((cone.kind, cone.size, str(cone.setting)), (cone, []))[1].append(first)
    for cone, firsts in groups.values():
        index = np.array(firsts)[:, None] + np.arange(cone.size)
        with np.errstate(all="ignore"):
            duals[index] = _MOVES[cone.kind](duals[index], cone)
    return duals


def _second_order(duals: Array, cone: Cone) -> Array:
    heads, lengths = np.maximum(duals[:, :1], 0), np.linalg.norm(duals[:, 1:], axis=1, keepdims=True)
    return np.hstack([heads, duals[:, 1:] * np.where(lengths > heads, heads / lengths, 1.0)])


def _exponential(duals: Array, cone: Cone) -> Array:
    u, v, w = duals.T
    curved = (u < 0) & (w > 0)
    return np.column_stack([u * curved, np.maximum(v, np.where(curved, u * (1 + np.log(w / -u)), 0)), np.maximum(w, 0)])


def _power(duals: Array, cone: Cone) -> Array:
    bases, weights = np.maximum(duals[:, :-1], 0), exponents(cone)
    most = np.prod((bases / weights) ** weights, axis=1)
    return np.column_stack([bases, np.clip(duals[:, -1], -most, most)])


def _semidefinite(duals: Array, cone: Cone) -> Array:
    """The entries off the diagonal shrink together, so that those which are 0 stay so."""
    rows, columns = np.tril_indices(cone.setting)
    diagonal, matrices = np.maximum(duals[:, rows == columns], 0), np.zeros((len(duals), cone.setting, cone.setting))
    roots = np.sqrt(diagonal[:, rows] * diagonal[:, columns])
    matrices[:, rows, columns] = np.where((roots > 0) & (rows != columns), duals / np.sqrt(2) / roots, 0.0)
    shrunk = duals * (roots > 0) / np.maximum(-np.linalg.eigvalsh(matrices)[:, :1], 1)
    shrunk[:, rows == columns] = diagonal
    return shrunk


def exponents(cone: Cone) -> Array:
    """Of a power cone's bases."""
    return np.array([cone.setting, 1 - cone.setting] if cone.kind == "power" else cone.setting)


_MOVES = {"soc": _second_order, "exp": _exponential, "power": _power, "powers": _power, "psd": _semidefinite}
