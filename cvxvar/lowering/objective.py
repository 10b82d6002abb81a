"""The user's objective as a rising function of the Model's."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, multiply
from cvxpy.atoms.affine.unary_operators import NegExpression

from ..numerics import tolerances
from ..numerics.arrays import dense
from .formulas import exponent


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


def peeled(expr: cp.Expression) -> tuple[float, cp.Expression, Any]:
    """The expression as `factor * inner + offset`, with a plain number for the factor and a constant for the offset."""
    varying = [position for position, arg in enumerate(expr.args) if not arg.is_constant()]
    if len(varying) == 1 and isinstance(expr, NegExpression | AddExpression | multiply | DivExpression):
        others = [arg for position, arg in enumerate(expr.args) if position != varying[0]]
        factor, inner, offset = peeled(expr.args[varying[0]])
        if isinstance(expr, AddExpression):
            return factor, inner, sum(others, offset)
        number = -1.0 if isinstance(expr, NegExpression) else _number(others[0])
        if number and not (isinstance(expr, DivExpression) and varying[0]):
            number = 1 / number if isinstance(expr, DivExpression) else number
            return number * factor, inner, number * offset
    if type(expr).__name__ in ("Sum", "reshape") and expr.args[0].size == 1:
        return peeled(expr.args[0])
    return 1.0, expr, cp.Constant(0.0)


def _number(constant: cp.Expression) -> float | None:
    """Its value, if all entries have the same real one for good."""
    if constant.parameters() or constant.is_complex() or np.ptp(values := dense(constant.value)):
        return None
    return float(values.flat[0])


def without_outer(cost: cp.Expression) -> tuple[cp.Expression, Rising, float, Any] | None:
    """A convex cost that rises with one affine scalar, as that scalar, the function, its factor and an offset."""
    factor, atom, offset = peeled(cost)
    name, power = type(atom).__name__, exponent(atom)
    inner = atom.args[0] if atom.args and atom.size == 1 else None
    if inner is not None and factor > 0 and power is not None and power > 1 and type(inner).__name__ == "maximum":
        if len(inner.args) == 2 and inner.args[0].is_affine() and inner.args[1].is_zero():
            return inner.args[0], Rising("power", power), factor, offset
    elif inner is not None and inner.is_affine() and (name, factor > 0) in (("exp", True), ("log", False)):
        return inner if name == "exp" else -inner, Rising(name), abs(factor), offset
    return None
