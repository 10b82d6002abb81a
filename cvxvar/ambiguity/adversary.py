"""The worst value of a measure over a ball at fixed weights, and a distribution that attains it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..numerics import tolerances
from ..numerics.arrays import Array
from ..numerics.distribution import budget_below, quantile, tail_mass
from .supports import Atoms, Box, Moves
from .utility import Utility

_BEYOND = 1e-9  # relative: more is further outside an event, and moves less mass there
_HALVINGS = 55  # of a bracket: down to the precision of a float


@dataclass(frozen=True, eq=False)
class Distribution:
    """A discrete distribution of asset returns.

    Attributes
    ----------
    atoms
        One row per outcome.
    probs
        The probability of each row.
    """

    atoms: Array
    probs: Array


class Plan(NamedTuple):
    """How much of each scenario's mass makes its move."""

    mass: Array
    moves: Moves

    @property
    def cost(self) -> float:
        return float(self.mass @ self.moves.distances)


@dataclass(eq=False)
class Adversary:
    """Moves probability within a support, at an expected distance of at most the radius."""

    support: Box | Atoms
    probs: Array
    radius: float

    def against_cvar(self, w: Array, alpha: float) -> Distribution:
        """The mean is the case `alpha=1`."""
        return self._against(w, lambda outcomes: tail_mass(outcomes, self.probs, alpha))

    def against_shortfall(self, w: Array, target: float) -> Distribution:
        return self._against(w, lambda outcomes: self.probs * (outcomes < target))

    def _against(self, w: Array, counted: Callable[[Array], Array]) -> Distribution:
        support, scenarios = self.support, self.support.scenarios
        if isinstance(support, Box) and support.free and w.any() and (mass := counted(scenarios @ w)).any():
            length = self.radius / mass.sum()
            shifted = scenarios - length * _steepest(w, support.norm)
            return self._after([Plan(mass, Moves(shifted, np.full(len(mass), length)))])

        def plan_at(price: float) -> Plan:
            moves = support.moves(w, price)
            return Plan(counted(moves.atoms @ w + price * moves.distances), moves)

        return self._priced(plan_at, support.highest_price(w))

    def against_utility(self, w: Array, utility: Utility) -> Distribution:
        top = utility.steepest * self.support.highest_price(w)
        return self._priced(lambda price: Plan(self.probs, utility.moves(self.support, w, price)[0]), top)

    def _priced(self, plan_at: Callable[[float], Plan], top: float) -> Distribution:
        """By duality: find the price per unit of distance at which the best moves use up the radius."""
        if self.radius == 0 or top == 0:
            return self._after([])
        low, high = 0.0, top * (1 + 1e-9)
        dear, cheap = plan_at(low), plan_at(high)
        if dear.cost <= self.radius:
            return self._after([dear])
        for _ in range(_HALVINGS):
            middle = plan_at(price := (low + high) / 2)
            if middle.cost > self.radius:
                low, dear = price, middle
            else:
                high, cheap = price, middle
        share = (self.radius - cheap.cost) / (dear.cost - cheap.cost)
        return self._after([Plan(share * dear.mass, dear.moves), Plan((1 - share) * cheap.mass, cheap.moves)])

    def var(self, w: Array, alpha: float) -> float:
        """The lowest level to which `alpha` of the mass can be moved within the radius."""
        support, outcomes = self.support, self.support.scenarios @ w
        nominal = quantile(outcomes, self.probs, budget_below(alpha))
        if self.radius == 0 or not w.any():
            return nominal
        if isinstance(support, Atoms):
            order = np.argsort(outcomes, kind="stable")
            return float(outcomes[order[self.harmless(order, alpha)]])
        free = filled_level(outcomes, tail_mass(outcomes, self.probs, alpha), self.radius * support.dual_norm(w))
        if support.free:
            return free
        low, high = max(free, float(support.worst_corner(w) @ w)), nominal
        if self._plan_to(w, low, alpha).cost <= self.radius * (1 + 1e-12):
            return low
        for _ in range(_HALVINGS):
            level = (low + high) / 2
            low, high = (level, high) if self._plan_to(w, level, alpha).cost > self.radius else (low, level)
        return high

    def against_var(self, w: Array, alpha: float) -> Distribution:
        if self.radius == 0 or not w.any():
            return self._after([])
        level = self.var(w, alpha)
        if isinstance(self.support, Box):
            return self._after([self._plan_to(w, level, alpha)])
        return self._after([self._plan_into(np.flatnonzero(self.support.scenarios @ w <= level), alpha)])

    def probability(self, rows: Array, floors: Array) -> float:
        """The least probability that `rows @ atom >= floors`, where the radius is not 0."""
        return float(mass_left(self._exits(rows, floors).distances, self.probs, self.radius).sum())

    def against_event(self, rows: Array, floors: Array) -> Distribution:
        """The value is only approached by moves to the event's edge, so they go a hair beyond it."""
        sizes = np.median(np.abs(self.support.scenarios) @ np.abs(rows).T, axis=0) + np.abs(floors)
        moves = self._exits(rows, floors - _BEYOND * sizes * isinstance(self.support, Box))
        moved = self.probs - mass_left(moves.distances, self.probs, self.radius)
        return self._after([Plan(moved * (self.radius > 0), moves)])

    def _exits(self, rows: Array, floors: Array) -> Moves:
        """Each scenario's shortest move out of the event, which is infinitely long if there is none."""
        support, start = self.support, self.support.scenarios
        if isinstance(support, Atoms):
            failing = (start @ rows.T < floors - tolerances.EVENT * (np.abs(start) @ np.abs(rows).T)).any(axis=1)
            distances = np.where(failing, support.distances, np.inf)
            return Moves(start[distances.argmin(axis=1)], distances.min(axis=1))
        atoms, distances = start, np.full(len(start), np.inf)
        for w, floor in zip(rows, floors):
            if support.worst_corner(w) @ w < floor:
                own = support.reach(w, floor)[0] if w.any() else Moves(start, np.zeros(len(start)))
                atoms = np.where((own.distances < distances)[:, None], own.atoms, atoms)
                distances = np.minimum(distances, own.distances)
        return Moves(atoms, distances)

    def can_fill(self, targets: Array, alpha: float) -> bool:
        """On atoms: whether `alpha` of the mass can be gathered on these scenarios."""
        return len(targets) > 0 and self._plan_into(targets, alpha).cost <= self.radius * (1 + tolerances.MASS)

    def subset(self, kept: Array) -> "Adversary":
        """Around these scenarios alone."""
        support = replace(self.support, scenarios=self.support.scenarios[kept])
        return replace(self, support=support, probs=self.probs[kept] / self.probs[kept].sum())

    def harmless(self, order: Array, alpha: float) -> int:
        """On atoms: how many leading scenarios of the order are too dear to fill."""
        low, high = 0, int(np.searchsorted(np.cumsum(self.probs[order]), budget_below(alpha), side="right")) + 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if self.can_fill(order[:middle], alpha) else (middle, high)
        return low

    def _plan_to(self, w: Array, level: float, alpha: float) -> Plan:
        assert isinstance(self.support, Box)
        moves, _ = self.support.reach(w, level)
        return Plan(tail_mass(moves.distances, self.probs, alpha), moves)

    def _plan_into(self, targets: Array, alpha: float) -> Plan:
        assert isinstance(self.support, Atoms)
        distances = self.support.distances[targets]
        moves = Moves(self.support.scenarios[targets[distances.argmin(axis=0)]], distances.min(axis=0))
        return Plan(tail_mass(moves.distances, self.probs, alpha), moves)

    def _after(self, plans: list[Plan]) -> Distribution:
        moved = [plan.mass * (plan.moves.distances > 0) for plan in plans]
        probs = np.concatenate([self.probs - sum(moved), *moved])
        atoms = np.vstack([self.support.scenarios, *(plan.moves.atoms for plan in plans)])
        kept = probs > 1e-15
        atoms, twin = np.unique(atoms[kept], axis=0, return_inverse=True)
        return Distribution(atoms, np.bincount(twin.ravel(), probs[kept]))


def mass_left(distances: Array, probs: Array, radius: float) -> Array:
    """Of each scenario, once the nearest are moved these distances until the radius is spent."""
    order, left = np.argsort(distances, kind="stable"), probs.copy()
    order = order[np.isfinite(distances[order])]
    costs = probs[order] * distances[order]
    unpaid = np.clip(np.cumsum(costs) - radius, 0, costs)
    left[order] = np.divide(unpaid, distances[order], out=np.zeros(len(order)), where=costs > 0)
    return left


def _steepest(w: Array, norm: float) -> Array:
    """A direction of length 1 along which `w @ direction` is largest."""
    if norm == 1:
        return np.sign(w) * (np.arange(len(w)) == np.abs(w).argmax())
    return w / np.linalg.norm(w) if norm == 2 else np.sign(w)


def filled_level(outcomes: Array, mass: Array, budget: float) -> float:
    """The `u` at which `mass @ max(outcomes - u, 0)` equals the budget."""
    inside = np.flatnonzero(mass > 0)
    falling = inside[np.argsort(-outcomes[inside])]
    return float(np.max((np.cumsum(mass[falling] * outcomes[falling]) - budget) / np.cumsum(mass[falling])))
