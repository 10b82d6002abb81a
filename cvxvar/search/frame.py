"""The core in coordinates where many points can take a cheap proximal step at once."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ..arrays import Array, embedded
from ..model.core import Core
from ..model.model import Model
from ..model.outcomes import Affine

FLOAT = np.float32  # walkers only propose which scenarios to drop; exact subproblems follow
_RIDGE = 0.08  # in the metric, for the columns that move no outcome
_STIFFNESS = 1.0  # of the limits, relative to the metric


def fits(core: Core) -> bool:
    """Whether dense algebra is affordable, and every cone has a simple projection."""
    rows = core.rows.size + len(core.cone_offset)
    return (
        core.size <= 1600 and rows <= 4000 and len(core.cones) <= 30 and all(cone.kind == "soc" for cone in core.cones)
    )


def metric(model: Model) -> sp.csr_array:
    """Distance as the spread that a step adds to the outcomes, so that a common factor does not slow the walk."""
    size = model.core.size
    # With many columns the sample has directions of almost no spread, along which a step would run away.
    matrix = sp.csr_array(sp.identity(size) * (_RIDGE * max(size / 25, 1) ** 1.2))
    for tail in model.tails:
        columns = tail.outcomes.columns
        if isinstance(tail.outcomes, Affine) and len(columns) <= 1600 and not sp.issparse(tail.outcomes.matrix):
            block = tail.outcomes.sample().block
            block = block - block.mean(axis=0)
            matrix = matrix + embedded(block.T @ block / len(block), columns, size)
    return matrix


class Frame:
    """Points `origin + basis @ v` meet the equalities, and the metric is the identity in `v`.

    The inequalities and cones are handled by ADMM, one sweep per step, so they hold only in the limit.
    """

    def __init__(self, core: Core, metric: Array, origin: Array) -> None:
        matrix = np.vstack([core.matrix.toarray(), np.eye(core.size)])
        lower, upper = np.append(core.rows.lower, core.lower), np.append(core.rows.upper, core.upper)
        equal = lower >= upper
        self.origin, directions = _affine_hull(core, origin)
        factor = np.linalg.cholesky(directions.T @ metric @ directions)
        self.basis = np.linalg.solve(factor, directions.T).T
        self.inverse = factor.T @ directions.T

        limits = matrix @ self.basis
        norms = np.linalg.norm(limits, axis=1)
        used = ~equal & (norms > 1e-9) & (np.isfinite(lower) | np.isfinite(upper))
        blocks = [limits[used] / norms[used, None]]
        lows, highs = ([(side - matrix @ self.origin)[used] / norms[used]] for side in (lower, upper))
        self.inequalities = blocks[0], lows[0], highs[0]
        self.cones: list[tuple[slice, Array]] = []
        if core.cone_matrix is not None:
            offsets = core.by_cone(core.cone_matrix @ self.origin + core.cone_offset)
            for block, offset in zip(core.by_cone(core.cone_matrix @ self.basis), offsets):
                norm, start = np.linalg.norm(block, 2) / 2 or 1.0, sum(map(len, blocks))
                self.cones.append((slice(start, start + len(block)), (offset / norm).astype(FLOAT)))
                blocks.append(block / norm)
                lows.append(np.full(len(block), -np.inf))
                highs.append(np.full(len(block), np.inf))
        self.limits = np.vstack(blocks).astype(FLOAT)
        self.lower, self.upper = (np.clip(np.concatenate(side), -1e30, 1e30).astype(FLOAT) for side in (lows, highs))
        self.cost = core.cost @ self.basis
        self.quadratic = None
        if core.quadratic is not None:
            self.cost = self.cost + (core.quadratic @ self.origin) @ self.basis
            self.quadratic = self.basis.T @ (core.quadratic @ self.basis)
        self._gram = np.eye(self.size) + _STIFFNESS * self.limits.T.astype(float) @ self.limits
        self._solved: tuple[float, Array, Array] | None = None

    @property
    def size(self) -> int:
        return self.basis.shape[1]

    def coordinates(self, points: Array) -> Array:
        return ((points - self.origin) @ self.inverse.T).astype(FLOAT)

    def points(self, coordinates: Array) -> Array:
        return self.origin + coordinates @ self.basis.T

    def project(self, values: Array) -> Array:
        """Onto the limits, one row per walker."""
        values = np.minimum(np.maximum(values, self.lower), self.upper)
        for part, offset in self.cones:
            cone = values[:, part] + offset
            head, norm = cone[:, :1], np.linalg.norm(cone[:, 1:], axis=1, keepdims=True) + 1e-20
            height = np.maximum((head + norm) / 2, 0)
            values[:, part] = np.where(head >= norm, cone, np.hstack([height, cone[:, 1:] * (height / norm)])) - offset
        return values

    def operators(self, curvature: float) -> tuple[Array, Array]:
        """The matrices that map a target, and the limits' pull, to the next coordinates."""
        curvature = 0.0 if self.quadratic is None else curvature
        if self._solved is None or self._solved[0] != curvature:
            inverse = np.linalg.inv(self._gram if self.quadratic is None else self._gram + curvature * self.quadratic)
            self._solved = curvature, inverse.astype(FLOAT), (_STIFFNESS * self.limits @ inverse).astype(FLOAT)
        return self._solved[1:]


def _affine_hull(core: Core, near: Array) -> tuple[Array, Array]:
    """The nearest point that meets the equalities, and an orthonormal basis of the directions that keep them."""
    free, equal = core.lower < core.upper, np.flatnonzero(core.rows.lower >= core.rows.upper)
    origin, matrix = np.where(free, near, core.upper), core.matrix[equal].toarray()
    open_directions = np.eye(int(free.sum()))
    if equal.size and free.any():
        origin[free] += np.linalg.lstsq(matrix[:, free], core.rows.upper[equal] - matrix @ origin, rcond=None)[0]
        open_directions = la.null_space(matrix[:, free])
    directions = np.zeros((core.size, open_directions.shape[1]))
    directions[free] = open_directions
    return origin, directions
