"""The draft that the passes rewrite: DCP constraints, and recipes for the terms that cvxpy never sees."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import cvxpy as cp

from ..atoms.base import ScenarioAtom
from ..atoms.inputs import operands
from ..model.objective import Rising
from ..model.term import Term
from ..numerics.arrays import Array
from ..runtime.options import Options


class Reading(NamedTuple):
    """A `var` or `prob` of the user's, and the variable by which its term is known: a level, or a threshold."""

    atom: Any
    up: bool
    variable: cp.Variable
    smoothing: float = 0.0


class Audience(NamedTuple):
    """What the algorithm takes."""

    balls: bool  # convex worst cases as they are, which the exchange method does
    choices: bool  # every kind of term, which the scheduler does. The others get difference-of-convex terms instead
    sums: bool  # one term for a sum of probabilities, which would leave them without forecasts of their own

    @classmethod
    def of(cls, options: Options) -> "Audience":
        method = options.algorithm
        scheduled = method in ("auto", "bnb") or getattr(method, "__module__", "") == "cvxvar.algorithms.auto"
        return cls(method == "exchange", scheduled, scheduled and not options.out_of_sample)


class Layout(Protocol):
    """Where the probed expressions are among the Model's columns."""

    def columns(self, *probes: cp.Expression) -> Array:
        """Distinct columns that equal the entries of these expressions, in C order."""

    def column(self, variable: cp.Variable) -> int: ...

    def evaluator(self, sources: list[cp.Expression], columns: Array) -> Callable[[Array], Array]:
        """A function that gives the sources' own values at a point, in the units of these columns."""

    def tighten(self, variable: cp.Variable) -> None:
        """Ask for a threshold to be cleared strictly."""


Recipe = Callable[[Layout], list[Term]]


class Rule(NamedTuple):
    """A constraint of the draft. It may stand for one of the user's, whose dual value is `factor` times its own."""

    constraint: cp.Constraint
    soft: bool = True  # whether it is one of the user's or follows from one, and not from the objective
    origin: cp.Constraint | None = None
    factor: Any = 1


class Draft:
    """The user's objective is `offset + factor * outer(goal / divisor)`, as a cost, or else the goal itself."""

    def __init__(self, problem: cp.Problem, audience: Audience) -> None:
        self.audience = audience
        self.goal, self.maximise = problem.objective.args[0], isinstance(problem.objective, cp.Maximize)
        self.outer, self.factor, self.offset = Rising(), 1.0, cp.Constant(0.0)
        self.divisor: cp.Expression | None = None
        self.rules = [Rule(constraint, True, constraint) for constraint in problem.constraints]
        self.soft = True  # whether a constraint, not the objective, is being rewritten
        self.recipes: list[Recipe] = []
        self.probes: dict[int, cp.Expression] = {}
        self.origins: dict[int, cp.Expression] = {}  # what each probe stands for
        self.tails: list[Reading] = []
        self.pushed: list[tuple[Any, bool]] = []  # each measure of the user's, and whether it is pushed up
        self.assumed: list[tuple[cp.Expression, Array]] = []  # constants with Parameters, and the signs that they had
        # By id. Each keeps its expression, so that the id is not reused.
        self._originals: dict[int, tuple[cp.Expression, cp.Expression]] = {}
        self._marks: dict[int, tuple[Any, bool]] = {}

    def require(self, *constraints: cp.Constraint) -> None:
        self.rules += [Rule(constraint, self.soft) for constraint in constraints]

    def probe(self, expr: cp.Expression, origin: cp.Expression | None = None) -> cp.Expression:
        """Ask the compiler to locate an affine expression."""
        self.probes[id(expr)] = expr
        if origin is not None:
            self.origins[id(expr)] = self.original(origin)
        return expr

    def fresh(self, shape: tuple[int, ...] = ()) -> cp.Variable:
        return self.probe(cp.Variable(shape))

    def tie(self, expr: cp.Expression, up: bool) -> cp.Expression:
        """An affine probe for `expr`: itself, or a variable that it bounds on the side where it is pushed."""
        if expr.is_affine() and self.original(expr).is_affine() and not self.holds_measure(expr):
            return self.probe(expr, expr)
        variable = self.probe(cp.Variable(expr.shape), expr)
        self.require(
            variable == expr if self.original(expr).is_affine() else variable <= expr if up else variable >= expr
        )
        return variable

    def equal_to(self, expr: Any) -> cp.Variable:
        """A column of its own that equals an affine scalar."""
        self.require((variable := self.fresh()) == expr)
        return variable

    def standing_for(self, old: cp.Expression, new: cp.Expression) -> cp.Expression:
        """Note that one expression replaces another, which has a value at a warm start."""
        self._originals[id(new)] = new, self.original(old)
        return new

    def original(self, expr: cp.Expression) -> cp.Expression:
        return self._originals.get(id(expr), (expr, expr))[1]

    def holds_measure(self, node: Any) -> bool:
        """Whether it holds any of cvxvar's atoms."""
        if id(node) not in self._marks:
            self._marks[id(node)] = node, isinstance(node, ScenarioAtom) or any(map(self.holds_measure, operands(node)))
        return self._marks[id(node)][1]
