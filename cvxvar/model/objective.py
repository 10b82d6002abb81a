"""The user's objective as a rising function of the Model's."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..numerics import tolerances


class Rising(NamedTuple):
    """`x`, `max(x, 0) ** power`, `exp(x)`, `-log(-x)` or `-1 / x`."""

    kind: str = "linear"
    power: float = 1.0

    def at(self, x: float) -> float:
        if self.kind == "power":
            return max(x, 0.0) ** self.power
        if self.kind == "exp":
            return float(np.exp(min(x, 700.0)))
        if self.kind == "log":
            return -float(np.log(-x)) if x < 0 else np.inf
        if self.kind == "reciprocal":
            return -1 / x if x > 0 else -np.inf
        return x

    def inverse(self, y: float) -> float:
        if self.kind == "power":
            return y ** (1 / self.power) if y >= 0 else -np.inf
        if self.kind == "exp":
            return float(np.log(y)) if y > 0 else -np.inf
        if self.kind == "log":
            return -float(np.exp(min(-y, 700.0)))
        if self.kind == "reciprocal":
            return -1 / y if y < 0 else np.inf
        return y


@dataclass(frozen=True)
class Objective:
    """At a value of the Model, the user's objective is `sense * (offset + factor * outer(unit * value))`."""

    sense: float = 1.0
    unit: float = 1.0
    outer: Rising = Rising()  # noqa: RUF009, as it is a tuple
    factor: float = 1.0
    offset: float = 0.0

    def user(self, value: float) -> float:
        cost = value if value == np.inf else self.offset + self.factor * self.outer.at(self.unit * value)
        return float(self.sense * cost) + 0.0

    def scaled(self, user: float) -> float:
        """The Model's value at which the user's objective is this."""
        return self.outer.inverse((self.sense * user - self.offset) / self.factor) / self.unit

    def slope(self, value: float) -> float:
        """By how much the user's objective worsens for each unit of the Model's."""
        if self.outer.kind == "linear":
            return self.factor * self.unit
        step = 1e-6 * (abs(value) or 1.0)
        return abs(self.user(value + step) - self.user(value - step)) / (2 * step)

    def target(self, value: float, gap: float) -> float:
        """The bound that would prove this value."""
        if value == np.inf:
            return value
        user = self.user(value)
        return min(self.scaled(user - self.sense * 0.999 * gap * abs(user)), value - 10 * tolerances.OBJECTIVE)

    def gap(self, value: float, bound: float) -> float:
        """Relative. A difference within the solvers' accuracy is no gap, even at a value of zero."""
        if not np.isfinite(value):
            return np.inf
        if value - bound <= 10.01 * tolerances.OBJECTIVE:
            return 0.0
        user, limit = self.user(value), self.user(bound)
        return 0.0 if user == limit else abs(user - limit) / abs(user) if user else np.inf
