"""Checks on the user's own problem that a ray stays feasible and gains without end."""

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality
from scipy.sparse.linalg import lsqr

from ..lowering.lowered import Lowered
from ..model.core import Core
from ..numerics import tolerances
from ..numerics.arrays import Array
from .verification import checked_value, holding, is_violated

_STRIDES = 0.0, 1.0, 1e4, 1e8, 1e16, 1e28  # the last one passes any number that is written for "no limit"
_NOISES = 1e-9, 1e-6, 1e-2  # of the longest entry, under which one is taken for a solver's error; tried in turn


def is_ray(problem: cp.Problem, lowered: Lowered, near: Array, far: Array) -> bool:
    """For the line from one point of the Model through another."""
    core = lowered.model.core
    direction = np.where(np.isfinite(core.lower) & np.isfinite(core.upper), 0.0, far - near)
    direction[core.integer] = np.round(direction[core.integer])
    longest = np.abs(direction[lowered.model.decisions]).max(initial=0.0)
    for noise in _NOISES:
        ray = _along_rows(core, np.where(np.abs(direction) > noise * longest, direction, 0.0))
        if _gains(problem, lowered, near, ray) and not _drifts(problem, lowered, near + _STRIDES[-1] * ray):
            return True
    return False


def _along_rows(core: Core, ray: Array) -> Array:
    """Without the solver's error in the rows that the ray follows, which would grow with each stride."""
    slopes, sizes = core.matrix @ ray, core.absolute @ np.abs(ray)
    rows, columns = (
        np.flatnonzero(np.abs(slopes) < tolerances.VERIFY * sizes),
        np.flatnonzero((ray != 0) & ~core.integer),
    )
    if columns.size and (np.abs(slopes[rows]) > tolerances.ROUNDING / 10 * sizes[rows]).any():
        ray = ray.copy()
        ray[columns] -= lsqr(core.matrix[rows][:, columns], slopes[rows], atol=1e-12, btol=1e-12, conlim=1e6)[0]
    return ray


def _gains(problem: cp.Problem, lowered: Lowered, near: Array, ray: Array) -> bool:
    """Whether each stride is feasible, and the gain for each unit of the way does not fade."""
    values = []
    for stride in _STRIDES:
        if (value := checked_value(problem, lowered, lowered.values(near + stride * ray))) is None:
            return False
        values.append(lowered.objective.sense * value / lowered.objective.unit)
    slopes = np.diff(values) / np.diff(_STRIDES)
    return bool(slopes[0] < -tolerances.FEASIBLE and slopes.max() <= slopes[0] / 10)


def _drifts(problem: cp.Problem, lowered: Lowered, z: Array) -> bool:
    """Whether a constraint is missed at this far point by more than rounding, so that it would end the ray.

    Rays from an interior-point solver are exact only in the affine constraints.
    """
    with holding(lowered, lowered.values(z)):
        for constraint in problem.constraints:
            affine = isinstance(constraint, Equality | Inequality) and constraint.expr.is_affine()
            exact = affine or lowered.model.core.linear
            if exact and is_violated(constraint, lowered, 10 * tolerances.ROUNDING):
                return True
    return False
