"""The Kantorovich ball that users write."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.wraps import nonneg_wrap

from ..atoms.deviations import checked_target
from ..atoms.inputs import as_vector, require_finite_data
from ..atoms.tail_means import repeated
from ..atoms.text import describe
from ..errors import InputError, ModelError
from ..numerics.arrays import Array, as_floats, is_labelled, scenario_table
from ..numerics.distribution import checked_level, checked_probs
from .adversary import Distribution
from .distance import checked_norm
from .events import BallProbability
from .expressions import ConvexWorstCase, Worst, WorstCase, checked_radius
from .supports import Atoms, Box
from .utility import Utility

MAX_ATOMS = 5_000  # their distances take 200 MB


class KantorovichBall:
    """All distributions within a type-1 Kantorovich (Wasserstein) distance of a sample.

    Parameters
    ----------
    scenarios
        The sample, of shape `(S, n)`.
    radius
        The expected distance over which mass may be moved, in the units of the scenarios. A number or a cvxpy
        `Parameter`.
    probs
        The scenarios' probabilities; equal by default.
    norm
        How the distance between two scenarios is measured: 1, 2 or `np.inf`.
    support
        Where mass may go. `None` for anywhere; `(lower, upper)` for a box, each a scalar, one value per asset or
        `None`; or `"atoms"` for the given scenarios alone, of which there may be 5,000.

    Examples
    --------
    >>> import cvxvar as cv
    >>> ball = cv.KantorovichBall([[1.0, 2.0], [3.0, 0.0]], radius=0.5)
    >>> float(ball.mean([0.5, 0.5]).value)
    1.25
    """

    def __init__(self, scenarios: Any, radius: Any, *, probs: Any = None, norm: Any = 1, support: Any = None) -> None:
        table = scenario_table(scenarios, "The scenarios").copy()
        self._probs = checked_probs(probs, len(table), scenarios)
        self._radius = _radius_expression(radius)
        self._assets = scenarios.columns if is_labelled(scenarios) and scenarios.ndim == 2 else None
        self._support = self._checked_support(table, checked_norm(norm), support)

    def __repr__(self) -> str:
        count, assets = self._support.scenarios.shape
        return f"KantorovichBall({count} x {assets}, radius={self._radius}, norm={self._support.norm:g})"

    def mean(self, w: Any) -> cp.Expression:
        """The lowest mean of `scenario @ w` over the ball. Concave in an affine `w`."""
        return self._worst(w, "mean")

    def cvar(self, w: Any, alpha: float) -> cp.Expression:
        """The lowest `cvar(scenario @ w, alpha)` over the ball. Concave in an affine `w`."""
        return self._worst(w, "cvar", checked_level(alpha))

    def shortfall(self, w: Any, target: Any) -> cp.Expression:
        """The highest `shortfall(scenario @ w, target)` over the ball. Convex in an affine `w`."""
        return self._worst(w, "shortfall", target=checked_target(target))

    def var(self, w: Any, alpha: float) -> cp.Expression:
        """The lowest `var(scenario @ w, alpha)` over the ball. Maximise it, or bound it below."""
        return self._worst(w, "var", checked_level(alpha))

    def prob(self, w: Any, floor: Any) -> cp.Expression:
        """The least probability over the ball that `w @ scenario >= floor`. Maximise it, or bound it below.

        Parameters
        ----------
        w
            An affine vector, or a constant `(k, n)` matrix whose rows must all hold together.
        floor
            An affine scalar, or an affine vector with one entry for each row.

        Examples
        --------
        >>> import cvxvar as cv
        >>> ball = cv.KantorovichBall([[1.0], [3.0]], radius=0.25)
        >>> float(ball.prob([1.0], 0.0).value)
        0.75
        """
        scenarios = self._support.scenarios
        if is_labelled(w) and w.ndim == 2:
            w = self._by_asset(w.T, "w").T
        shape = w.shape if isinstance(w, cp.Expression) else np.shape(w)
        if len(shape) == 2 and shape[1] == scenarios.shape[1] and shape[0] > 1:
            rows = w if isinstance(w, cp.Expression) else cp.Constant(as_floats(w, "w"))
            if not rows.is_constant():
                raise ModelError(
                    "The rows of a joint event over a ball must be constant, with the decisions in the floor. "
                    "For weights that are decisions, give each row a ball.prob of its own."
                )
            require_finite_data(rows)
        else:
            rows = self._weights(w, "prob")
        floors, count = as_vector(floor, "floor", "one entry for each row of w"), rows.size // scenarios.shape[1]
        if floors.size not in (1, count) or not floors.is_affine():
            raise InputError(f"floor must be affine, with one entry for each of the {count} rows of w.")
        require_finite_data(floors := floors if floors.size == count else cp.multiply(np.ones(count), cp.sum(floors)))
        margin = (
            scenarios @ rows - cp.sum(floors)
            if rows.ndim == 1
            else scenarios @ rows.T - repeated(floors, len(scenarios)).T
        )
        return BallProbability(margin, rows, floors, self._radius, self._support, self._probs)

    def expected_utility(self, w: Any, slopes: Any, intercepts: Any) -> cp.Expression:
        """The lowest mean of `min(slopes * x + intercepts)` over the ball, where `x` is `scenario @ w`.

        Concave in an affine `w` and affine `intercepts`. Any concave utility can be approximated by such a minimum of
        its tangents.

        Examples
        --------
        >>> import cvxvar as cv
        >>> ball = cv.KantorovichBall([[1.0], [-1.0]], radius=0.25)
        >>> float(ball.expected_utility([1.0], slopes=[2, 1], intercepts=[0, 0]).value)
        -1.0
        """
        if any(
            isinstance(each, cp.Expression)
            for each in (intercepts if isinstance(intercepts, list | tuple) else [intercepts])
        ):
            levels = as_vector(intercepts, "intercepts", "one entry for each slope")
            require_finite_data(levels)
            Utility.of(slopes, np.zeros(levels.size))  # which checks the slopes
            return self._worst(w, "expected_utility", target=levels, slopes=np.ravel(as_floats(slopes, "slopes")))
        return self._worst(w, "expected_utility", target=1.0, utility=Utility.of(slopes, intercepts))

    def worst_distribution(self, expr: cp.Expression) -> Distribution:
        """The distribution behind one of this ball's worst values, at the variables' current values.

        It lies within the radius and attains the value. Where the value is only approached, by ever less mass moved
        ever further through an open side of the support, it comes within about 1e-6 of it, relatively.
        """
        own = expr.formula if isinstance(expr, WorstCase) else expr
        if not isinstance(expr, WorstCase | BallProbability) or own.support is not self._support:
            raise InputError(
                f"worst_distribution takes this ball's own mean, cvar, var, prob, shortfall or expected_utility, "
                f"not {describe(expr)}."
            )
        if (distribution := expr.distribution()) is None:
            raise InputError("The weights or the radius have no value. Solve the problem, or set their values, first.")
        return distribution

    def _weights(self, w: Any, kind: str) -> cp.Expression:
        assets = self._support.scenarios.shape[1]
        weights = as_vector(self._by_asset(w, "w"), "w", "one entry per asset")
        if weights.size != assets:
            raise InputError(f"w has length {weights.size} but the scenarios have {assets} assets. Pass w, not R @ w.")
        _require_affine(weights, kind)
        require_finite_data(weights)
        return weights

    def _worst(self, w: Any, kind: str, alpha: float = 1.0, target: Any = 0.0, **settings: Any) -> cp.Expression:
        weights, level = self._weights(w, kind), target if isinstance(target, cp.Expression) else cp.Constant(target)
        _require_affine(level, kind)
        formula = Worst(self._support, self._probs, kind, alpha, **settings)
        if kind == "var" or (weights.is_constant() and level.is_constant()):
            return WorstCase(weights, self._radius, level, formula)
        return ConvexWorstCase(weights, formula.dual_form(weights, self._radius, level), self._radius, level, formula)

    def _by_asset(self, values: Any, name: str) -> Any:
        """A labelled vector in the order of the scenarios' columns."""
        if self._assets is None or not is_labelled(values) or values.index.equals(self._assets):
            return values
        if set(values.index) != set(self._assets):
            raise InputError(f"The labels of {name} differ from the scenarios' columns. Match them, or pass an array.")
        return values.loc[self._assets]

    def _checked_support(self, table: Array, norm: float, support: Any) -> Box | Atoms:
        if isinstance(support, str) and support == "atoms":
            if len(table) > MAX_ATOMS:
                raise InputError(
                    f'support="atoms" needs all distances between scenarios, and is limited to {MAX_ATOMS:,} of them; '
                    f"there are {len(table):,}. Use a subsample, a box or support=None."
                )
            return Atoms(table, norm)
        sides = (None, None) if support is None else support
        if not isinstance(sides, tuple | list) or len(sides) != 2:
            raise InputError(f'support must be None, (lower, upper) or "atoms", not {support!r}.')
        lower, upper = (self._side(side, far, table.shape[1]) for side, far in zip(sides, (-np.inf, np.inf)))
        if (outside := np.argwhere((table < lower) | (table > upper))).size:
            row, column = outside[0]
            raise InputError(
                f"Scenario row {row} lies outside the support: column {column} is {table[row, column]:g}, "
                f"not in [{lower[column]:g}, {upper[column]:g}]. Widen the support."
            )
        return Box(table, norm, lower, upper)

    def _side(self, side: Any, default: float, assets: int) -> Array:
        bound = as_floats(default if side is None else self._by_asset(side, "the support"), "The support")
        if bound.shape not in ((), (1,), (assets,)) or np.isnan(bound).any():
            raise InputError(f"Each side of the support must be None, a number or {assets} numbers, without NaN.")
        return np.broadcast_to(bound, assets).copy()


def _require_affine(x: cp.Expression, kind: str) -> None:
    if not x.is_affine():
        raise ModelError(f"The arguments of ball.{kind} must be affine, unlike {describe(x)}.")


def _radius_expression(radius: Any) -> cp.Expression:
    if not isinstance(radius, cp.Expression):
        return cp.Constant(checked_radius(radius))
    if radius.size != 1 or not radius.is_constant():
        raise InputError(f"radius must be a number or a scalar cvxpy Parameter, not {describe(radius)}.")
    scalar = radius if radius.ndim == 0 else cp.sum(radius)
    if scalar.value is not None:
        checked_radius(scalar.value)
    return scalar if scalar.is_nonneg() else nonneg_wrap(scalar)  # each solve checks the value
