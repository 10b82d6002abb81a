"""The cvxpy nodes for worst values over a ball, and the dual forms behind the convex ones."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from ..atoms.base import ConvexMeasure, Formula, Measure, apply
from ..atoms.deviations import Shortfall
from ..atoms.tail_means import PLAIN_ROWS, Mean, TailMeans, held, repeated, too_large
from ..errors import InputError
from ..numerics.arrays import Array, dense
from .adversary import Adversary, Distribution
from .distance import dual_of
from .supports import Atoms, Box
from .utility import Utility


@dataclass(eq=False)
class Worst(Formula):
    """The worst value of one kind of measure. It is a function of the weights, so neither rising nor falling."""

    support: Box | Atoms
    probs: Array
    kind: str  # "mean", "cvar", "shortfall", "var" or "expected_utility"
    alpha: float = 1.0
    utility: Utility | None = None  # whose intercepts are multiplied by the target, which is 1 in the user's units
    slopes: Array | None = None  # of a utility whose intercepts are the target
    slope = 0

    def __post_init__(self) -> None:
        self.name = f"ball.{self.kind}"

    def settings(self) -> str:
        return f", {self.alpha:g}" if self.alpha < 1 else ""

    def nominal(self, probs: Array) -> Formula:
        """The convex measure under one distribution."""
        if self.kind == "shortfall":
            return Shortfall(probs)
        return Mean(probs) if self.kind == "mean" else TailMeans(probs, np.array([self.alpha]), np.ones(1), "cvar")

    def adversary(self, radius: Any) -> Adversary:
        return Adversary(self.support, self.probs, checked_radius(radius))

    def utility_at(self, target: Any) -> Utility | None:
        if self.slopes is not None:
            return Utility.of(self.slopes, target)
        return None if self.utility is None else self.utility.scaled(target)

    def distribution(self, w: Array, radius: float, target: Any) -> Distribution:
        adversary = self.adversary(radius)
        if (utility := self.utility_at(target)) is not None:
            return adversary.against_utility(w, utility)
        if self.kind == "shortfall":
            return adversary.against_shortfall(w, target)
        return adversary.against_var(w, self.alpha) if self.kind == "var" else adversary.against_cvar(w, self.alpha)

    def at(self, w: Array, radius: float, target: Any) -> float:
        if self.kind == "var":
            return self.adversary(radius).var(w, self.alpha)
        if isinstance(self.support, Box) and self.support.free:
            sample = self._under(self.probs, self.support.scenarios @ w, target)
            steepest = 1.0 if (utility := self.utility_at(target)) is None else utility.steepest
            return sample + self.penalty(checked_radius(radius) * steepest * self.support.dual_norm(w))
        worst = self.distribution(w, radius, target)
        return self._under(worst.probs, worst.atoms @ w, target)

    def _under(self, probs: Array, outcomes: Array, target: Any) -> float:
        if (utility := self.utility_at(target)) is not None:
            return float(probs @ utility.at(outcomes))
        return self.nominal(probs).value(outcomes - target)

    def penalty(self, radius_times_price: Any) -> Any:
        """What the radius adds to the measure in the dual form."""
        return radius_times_price * (1.0 if self.kind == "shortfall" else -1 / self.alpha)

    def dual_form(self, w: cp.Expression, radius: cp.Expression, target: cp.Expression) -> cp.Expression:
        """The sample measure of what each scenario yields against an adversary who pays a price per distance."""
        if (pieces := self.utility if self.slopes is None else (self.slopes, list(target))) is not None:
            value, price = _utility_form(self.support, self.probs, w, pieces)
            return value + self.penalty(radius * price)
        if isinstance(self.support, Atoms):
            outcomes, price = _on_atoms(self.support, self.support.scenarios @ w)
        else:
            outcomes, price = _in_box(self.support, w, shared=self.support.norm == 1)
        if self.kind == "shortfall":
            outcomes = outcomes - target
        return apply(self.nominal(self.probs), outcomes) + self.penalty(radius * price)


class WorstCase(Measure):
    """A worst value. Its first argument is the weights, and its last two are the radius and the target."""

    formula: Worst

    def operands(self) -> tuple[Array, float, Any] | None:
        w, radius, target = (self.args[position].value for position in (0, -2, -1))
        return None if w is None or radius is None or target is None else (dense(w).ravel(), radius, dense(target)[()])

    def numeric(self, values: list[Array]) -> Any:
        return np.float64(self.formula.at(dense(values[0]).ravel(), float(values[-2]), dense(values[-1])[()]))

    def current_value(self) -> Any:
        operands = self.operands()
        return None if operands is None else np.float64(self.formula.at(*operands))

    def distribution(self) -> Distribution | None:
        return None if (operands := self.operands()) is None else self.formula.distribution(*operands)

    def sign_from_args(self) -> tuple[bool, bool]:
        return self.formula.kind == "shortfall", False

    def gradients(self, values: list[Array]) -> list[Any]:
        return [None]


class ConvexWorstCase(WorstCase, ConvexMeasure):
    """A worst mean, CVaR or shortfall, whose second argument is its dual form."""

    def is_atom_convex(self) -> bool:
        return self.formula.kind == "shortfall" or self._is_canonical()

    def is_atom_concave(self) -> bool:
        return self.formula.kind != "shortfall" or self._is_canonical()

    def auxiliaries(self) -> list[cp.Variable]:
        return []  # the lowering solves the dual form itself


def checked_radius(radius: Any) -> float:
    try:
        value = float(radius)
    except (TypeError, ValueError) as error:
        raise InputError(f"radius must be a number or a scalar cvxpy Parameter, not {radius!r}.") from error
    if not 0 <= value < np.inf:
        raise InputError(f"radius must be finite and not negative, got {value:g}. Use 0 for the sample alone.")
    return value


def _utility_form(support: Box | Atoms, probs: Array, w: cp.Expression, utility: Any) -> tuple[Any, Any]:
    """The mean of what each scenario yields, and the price. In a box, each piece has a dual of its own."""
    (slopes, intercepts), x = utility, support.scenarios @ w
    if isinstance(support, Atoms):
        outcomes, price = _on_atoms(support, _least([a * x + b for a, b in zip(slopes, intercepts)]))
        return probs @ outcomes, price
    if support.free and isinstance(utility, Utility):  # a line less a shortfall at each kink, which the fast path takes
        bends = [bend * apply(Shortfall(probs), x - kink) for bend, kink in zip(-np.diff(slopes), utility.kinks)]
        value = slopes[-1] * apply(Mean(probs), x) + intercepts[-1] - sum(bends)
        return value, utility.steepest * cp.norm(w, dual_of(support.norm))
    pieces = [_in_box(support, slope * w, shared=support.norm == 1) for slope in slopes]
    outcomes = _least([piece + intercept for (piece, _), intercept in zip(pieces, intercepts)])
    return probs @ outcomes, cp.max(cp.hstack([price for _, price in pieces]))


def _least(pieces: list[cp.Expression]) -> cp.Expression:
    return cp.minimum(*pieces) if len(pieces) > 1 else pieces[0]


def _in_box(box: Box, w: cp.Expression, shared: bool) -> tuple[cp.Expression, cp.Expression]:
    """The program of Mohajerin Esfahani and Kuhn, with its constraint on the price solved for.

    Each finite side has multipliers, which lower the price at the cost of the room to that side. In norm 1 all
    scenarios can share them.
    """
    count, assets = box.scenarios.shape
    outcomes = box.scenarios @ w
    if box.free:
        return outcomes, cp.norm(w, dual_of(box.norm))
    exposure = w if shared else repeated(w, count).T
    for bound, sign in ((box.lower, 1), (box.upper, -1)):
        if (closed := np.flatnonzero(np.isfinite(bound))).size:
            room = sign * (box.scenarios[:, closed] - bound[closed])
            multipliers = cp.Variable(closed.size if shared else room.shape, nonneg=True)
            outcomes = outcomes - (room @ multipliers if shared else cp.sum(cp.multiply(room, multipliers), axis=1))
            exposure = exposure - sign * (multipliers @ np.eye(assets)[closed])
    return outcomes, cp.norm_inf(exposure) if shared else cp.max(cp.norm(exposure, dual_of(box.norm), axis=1))


def _on_atoms(atoms: Atoms, outcomes: cp.Expression) -> tuple[cp.Expression, cp.Expression]:
    """The dual of the transport LP: each scenario yields the least of outcome plus price times distance."""
    count, price = len(atoms.scenarios), cp.Variable(nonneg=True)
    if count**2 > PLAIN_ROWS:
        return outcomes + too_large(outcomes + price, 'a ball on "atoms"'), price
    return cp.min(repeated(held(outcomes), count).T + price * atoms.distances, axis=1), price
