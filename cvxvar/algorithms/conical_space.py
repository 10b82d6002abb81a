"""The geometry of the conical branch-and-bound: a VaR term as one convex and one reverse convex constraint."""

from dataclasses import replace

import numpy as np

from ..bounds.ranges import Ranges, simplex
from ..convex.subproblem import Solution, Subproblem
from ..errors import ModelError
from ..model.core import Rows
from ..model.model import Model
from ..model.outcomes import Affine
from ..numerics import tolerances
from ..numerics.arrays import Array, dense
from ..numerics.distribution import reachable_masses, tail_mass
from ..runtime.context import Context, SolverFailure
from ..terms.expected_shortfall import ExpectedShortfall
from ..terms.tail import Tail


class ConeSpace:
    """Points are `(theta[:-1], height)`, where `theta` weighs the corners of a simplex around the weights.

    With `VaR = (alpha * cvar(alpha) - (alpha - gamma) * cvar(alpha - gamma)) / gamma`, the term splits into
    `alpha * cvar(alpha) / gamma + height >= level`, which is convex, and `height <= g(theta)` for a convex `g`.
    The set above the graph of `g` is the thesis's Delta. A cone is a matrix whose rows lie on that graph.
    """

    def __init__(self, model: Model, tail: Tail, context: Context) -> None:
        assert isinstance(tail.outcomes, Affine)
        outcomes, self.probs = tail.outcomes, tail.probs
        alpha, self.gamma = _levels(tail)
        self.lower_mass = alpha - self.gamma
        ranges = Ranges(model, context)
        lower = np.array([ranges.lowest(column) for column in outcomes.columns]) - tolerances.TIE  # so it is not flat
        if (corners := simplex(model.core, outcomes.columns, lower, ranges)) is None:
            if context.troubles:
                raise SolverFailure("the range of the weights could not be computed")
            raise ModelError('algorithm="conical" needs bounded weights. Bound them, or use algorithm="bnb".')
        self.table = dense(outcomes.matrix @ (corners * outcomes.gain).T) + outcomes.offset[:, None]
        size, count = model.core.size, len(corners)
        theta, (height, threshold, total) = size + np.arange(count), range(size + count, size + count + 3)
        self.columns = np.append(theta[:-1], height)
        whole = Rows.of(theta, np.ones(count), 1.0, 1.0)
        core = model.core.with_columns(count + 3).with_rows(
            whole,
            Rows.of(theta, corners.T, 0.0, 0.0).plus(outcomes.columns, -1.0),
            Rows.of(
                [threshold, total, height, tail.level], np.array([alpha / self.gamma, -alpha / self.gamma, 1, -1]), 0.0
            ),
        )
        shortfall = ExpectedShortfall(outcomes, tail.probs / alpha, threshold, total)
        self.outer = Subproblem(model.relaxation().derived(core, adding=(shortfall,)), context)

        # For the omega rule: the points of Delta, and nothing else.
        free = replace(
            model.core.with_cost(np.zeros(size)),
            rows=Rows.of([0], np.zeros((0, 1)), 0.0),
            cone_matrix=None,
            cone_offset=np.zeros(0),
            cones=(),
        )
        rate = self.lower_mass / self.gamma
        above = Rows.of([threshold, total, height], np.array([rate, -rate, 1]), 0.0)
        lower_tail = Affine(self.table, theta, np.ones(count), np.zeros(len(self.table)))
        delta = ExpectedShortfall(lower_tail, tail.probs / self.lower_mass, threshold, total)
        self.inner = Subproblem(Model(free.with_columns(count + 3).with_rows(whole, above), (delta,), theta), context)

        # An apex far above the graph, from which one cone covers all of it that lies over the simplex.
        self.root = np.array([np.append(vertex[:-1], self.graph(vertex[:-1])[0]) for vertex in np.eye(count)])
        self.apex = np.append(
            self.root[:, :-1].mean(axis=0), self.root[:, -1].max() + 20 * rate * (np.ptp(self.table) + 1)
        )

    def graph(self, leading: Array) -> tuple[float, Array]:
        """`g` and a subgradient."""
        theta = np.append(leading, 1 - leading.sum())
        slopes = -tail_mass(self.table @ theta, self.probs, self.lower_mass) @ self.table / self.gamma
        return float(slopes @ theta), slopes[:-1] - slopes[-1]

    def on_graph(self, point: Array) -> Array:
        """Where the ray from the apex through the point leaves Delta, by Newton's method, which is finite here."""
        direction, length = point - self.apex, 1.0
        for _ in range(100):
            here = self.apex + length * direction
            value, slopes = self.graph(here[:-1])
            step = (here[-1] - value) / (slopes @ direction[:-1] - direction[-1])
            length += step
            if abs(step) < 1e-14:
                break
        return self.apex + length * direction

    def coordinates(self, cone: Array) -> Array:
        """The matrix that turns `point - apex` into the weights of the cone's rays."""
        return np.linalg.inv((cone - self.apex).T)

    def bound(self, cone: Array, cutoff: float) -> Solution:
        """The best point of the convex set within the cone and beyond the hyperplane through its rays' ends."""
        inverse = self.coordinates(cone)
        self.outer.set_rows(self._rows(np.vstack([inverse, inverse.sum(axis=0)]), np.append(np.zeros(len(cone)), 1.0)))
        return self.outer.solve(cutoff=cutoff)

    def omega(self, cone: Array) -> Array | None:
        """The point of Delta within the cone that is furthest beyond that hyperplane (2.12)."""
        inverse = self.coordinates(cone)
        depth = inverse.sum(axis=0)
        self.inner.set_cost(self.columns, -depth / abs(depth[-1]))
        self.inner.set_rows(self._rows(inverse, np.zeros(len(cone))))
        solution = self.inner.solve()
        return solution.z[self.columns] if solution.found else None

    def _rows(self, matrix: Array, floors: Array) -> Rows:
        scale = np.abs(matrix).max(axis=1)
        if floors[-1]:
            scale[-1] = abs(matrix[-1, -1])
        return Rows.of(self.columns, matrix / scale[:, None], (floors + matrix @ self.apex) / scale)


def _levels(tail: Tail) -> tuple[float, float]:
    """Two masses between which no set of scenarios weighs, so that the difference of CVaRs is exact everywhere."""
    masses = reachable_masses(tail.probs, min(tail.budget + tail.probs.max() * 1.001, 1.001), 20_000)
    if masses is not None:
        lower, upper = masses[masses <= tail.budget].max(), masses[masses > tail.budget].min(initial=1.0)
        if upper - lower > 1e-5 * upper:
            return float(upper), float(upper - lower)
    raise ModelError(
        'algorithm="conical" needs probabilities that are multiples of a common step, such as equal ones. '
        'Use algorithm="bnb".'
    )
