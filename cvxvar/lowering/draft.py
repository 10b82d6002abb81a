"""The draft that a rewrite fills in: DCP constraints, and recipes for the terms that cvxpy never sees."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import cvxpy as cp

from ..arrays import Array
from ..model.model import Term
from ..model.outcomes import Affine


@dataclass(frozen=True, eq=False)
class Average:
    """`z[level]` is the mean of the outcomes. It becomes a row of the core."""

    outcomes: Affine
    probs: Array
    level: int


class Reading(NamedTuple):
    """A `var` or `prob` of the user's, and the variable by which its term is known: a level, or a threshold."""

    atom: Any
    up: bool
    variable: cp.Variable
    smoothing: float = 0.0


class Layout(Protocol):
    """Where the probed expressions are among the Model's columns."""

    def columns(self, *probes: cp.Expression) -> Array:
        """Distinct columns that equal the entries of these expressions, in C order."""

    def column(self, variable: cp.Variable) -> int: ...

    def evaluator(self, sources: list[cp.Expression], columns: Array) -> Callable[[Array], Array]:
        """A function that gives the sources' own values at a point, in the units of these columns."""

    def tighten(self, variable: cp.Variable) -> None:
        """Ask for a threshold to be cleared strictly."""


Recipe = Callable[[Layout], list[Term | Average]]


class Pusher(Protocol):
    def __call__(self, expr: cp.Expression, up: bool) -> cp.Expression:
        """A concave stand-in that is at most `expr` if `up`, and otherwise a convex one that is at least `expr`."""


@dataclass
class Draft:
    push: Pusher
    keep_balls: bool  # leave convex worst cases to the exchange method
    soft: bool = False  # whether a constraint, not the objective, is being rewritten
    constraints: list[cp.Constraint] = field(default_factory=list)
    recipes: list[Recipe] = field(default_factory=list)
    probes: dict[int, cp.Expression] = field(default_factory=dict)
    origins: dict[int, cp.Expression] = field(default_factory=dict)  # what each probe stands for
    tails: list[Reading] = field(default_factory=list)

    def probe(self, expr: cp.Expression, origin: cp.Expression | None = None) -> cp.Expression:
        """Ask the compiler to locate an affine expression."""
        self.probes[id(expr)] = expr
        if origin is not None:
            self.origins[id(expr)] = origin
        return expr

    def fresh(self, shape: tuple[int, ...] = ()) -> cp.Variable:
        return self.probe(cp.Variable(shape))

    def tie(self, expr: cp.Expression, up: bool) -> cp.Expression:
        """An affine probe for `expr`: itself, or a variable that it bounds on the side where it is pushed."""
        stand_in = self.push(expr, up)
        if stand_in.is_affine() and expr.is_affine():
            return self.probe(stand_in, expr)
        variable = self.probe(cp.Variable(expr.shape), expr)
        self.constraints.append(variable <= stand_in if up else variable >= stand_in)
        return variable

    def equal_to(self, expr: Any) -> cp.Variable:
        """A column of its own that equals an affine scalar."""
        variable = self.fresh()
        self.constraints.append(variable == expr)
        return variable
