"""The cvxpy node for the least probability of an event over a ball."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from ..atoms.chance import Probability
from ..numerics.arrays import Array, dense
from .adversary import Adversary, Distribution
from .expressions import checked_radius
from .supports import Atoms, Box


class BallProbability(Probability):
    """Its arguments are the sample's margins, the event's rows and floors, and the radius."""

    def __init__(self, margin: Any, rows: Any, floors: Any, radius: Any, support: Box | Atoms, probs: Array) -> None:
        self.support = support
        super().__init__(margin, rows, floors, radius, probs)

    @property
    def margins(self) -> list[cp.Expression]:
        return self.args[:1]

    def get_data(self) -> list[Any]:
        return [self.support, self.probs]

    def text(self, show: Callable[[Any], str]) -> str:
        return f"ball.prob({show(self.args[1])}, {show(self.args[2])})"

    def is_incr(self, idx: int) -> bool:
        return False

    def adversary(self, radius: Any) -> Adversary:
        return Adversary(self.support, self.probs, checked_radius(radius))

    def numeric(self, values: list[Array]) -> Any:
        adversary, (rows, floors) = self.adversary(values[3]), _event(*values[1:3])
        if adversary.radius == 0 or not rows.any():
            return super().numeric(values)
        return np.float64(min(adversary.probability(rows, floors), 1.0))

    def distribution(self) -> Distribution | None:
        """None if an argument has no value."""
        rows, floors, radius = values = [arg.value for arg in self.args[1:]]
        return None if any(v is None for v in values) else self.adversary(radius).against_event(*_event(rows, floors))


def _event(rows: Array, floors: Array) -> tuple[Array, Array]:
    return np.atleast_2d(dense(rows)), np.ravel(dense(floors))
