"""The Model that every algorithm works on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, cast

import numpy as np

from ..errors import ModelError
from ..numerics import tolerances
from ..numerics.arrays import Array, Matrix, padded
from .core import Core, Rows
from .term import Replacement, Term

if TYPE_CHECKING:
    from ..terms.tail import Tail

T = TypeVar("T")


class Point(NamedTuple):
    """A point of the core, with its objective and the most by which it misses a term."""

    z: Array
    value: float
    violation: float

    @property
    def feasible(self) -> bool:
        return self.violation <= tolerances.FEASIBLE

    def beats(self, other: "Point | None") -> bool:
        """Feasibility comes first, then the objective."""
        if other is None or self.feasible != other.feasible:
            return other is None or self.feasible
        if self.feasible:
            return self.value < other.value - tolerances.OBJECTIVE
        return self.violation < other.violation - tolerances.OBJECTIVE


@dataclass(frozen=True, eq=False)
class Model:
    """Minimise the core's objective subject to the core and to every term.

    Columns and outcomes are scaled to a size near 1. A point is a vector `z` with one entry per column.

    Attributes
    ----------
    core
        The convex part, as a conic program.
    terms
        What ties columns to scenarios, and anything else that is not convex.
    decisions
        The columns that hold the user's variables.
    keys
        The key columns of the terms that the user wrote as `var` or `prob`.
    divisor
        A column by which the objective is divided, and which must be positive. Algorithms never see one.
    """

    core: Core
    terms: tuple[Term, ...]
    decisions: Array
    keys: frozenset[int] = frozenset()
    divisor: int | None = None

    def of(self, kind: type[T]) -> list[T]:
        return [term for term in self.terms if isinstance(term, kind)]

    @cached_property
    def tails(self) -> list["Tail"]:
        """The VaR terms and chance constraints."""
        return [cast("Tail", term) for term in self.terms if term.is_tail]

    @cached_property
    def convex(self) -> bool:
        """Whether one subproblem solves it. Integer columns are left to the subproblem."""
        return all(term.convex for term in self.terms)

    @cached_property
    def only_tails(self) -> bool:
        """Whether it is convex once it is known which scenarios are dropped."""
        return all(term.convex or term.is_tail for term in self.terms)

    @property
    def size(self) -> int:
        """The number of columns."""
        return self.core.size

    @property
    def cost(self) -> Array:
        """The objective is `cost @ z` and a constant. This raises if it is not linear."""
        if self.core.quadratic is not None:
            raise ModelError("This algorithm needs a linear objective. Bound yours by a variable, and optimise that.")
        return self.core.cost.copy()

    def with_cost(self, cost: Array) -> "Model":
        """With `cost @ z` as the whole objective."""
        return self.derived(self.core.with_cost(np.array(np.broadcast_to(cost, self.size), dtype=float)))

    def with_columns(self, count: int, lower: Any = -np.inf, upper: Any = np.inf) -> "Model":
        """With so many more columns at the end, which cost nothing."""
        return self.derived(self.core.with_columns(count, lower, upper))

    def with_rows(self, matrix: Matrix, lower: Any = -np.inf, upper: Any = np.inf) -> "Model":
        """With `lower <= matrix @ z <= upper`. The matrix is dense or sparse, with an entry for each column."""
        if matrix.shape[-1] != self.size:
            raise ModelError(f"The rows have {matrix.shape[-1]} entries, and the model has {self.size} columns.")
        return self.derived(self.core.with_rows(Rows.of(np.arange(self.size), matrix, lower, upper)))

    def derived(self, core: Core | None = None, without: Sequence[Term] = (), adding: Sequence[Term] = ()) -> "Model":
        """With another core, or other terms."""
        kept = (term for term in self.terms if term not in without)
        return Model(core or self.core, (*kept, *adding), self.decisions)

    def relaxation(self) -> "Model":
        """Without the terms that are not convex."""
        return replace(self, terms=tuple(term for term in self.terms if term.convex))

    def capped(self) -> "Model":
        """The same model with an upper bound on each level that no feasible point exceeds."""
        return self.derived(reduce(lambda core, term: term.capped(core), self.terms, self.core))

    def replaced(self, rule: Callable[[Term, Core], Replacement | None]) -> "Model | None":
        """With each term replaced as the rule says. None if it has no answer for one."""
        core, terms = self.core, list[Term]()
        for term in self.terms:
            if (replacement := rule(term, core)) is None:
                return None
            core = replacement[0]
            terms += replacement[1]
        return replace(self, core=core, terms=tuple(terms))

    def restriction(self, z: Array) -> tuple["Model", Array] | None:
        """A model of convex and tail terms that implies this one and is tight at the point, and the point in it."""
        core, terms, z = self.core, list[Term](), padded(z, self.core.size).copy()
        for term in self.terms:
            if (replacement := term.restriction(core, padded(z, core.size))) is None:
                return None
            core, added, z = replacement
            terms += added
        return Model(core, tuple(terms), self.decisions), padded(z, core.size)

    def elastic(self, penalty: float) -> "Model":
        """A relaxation in which soft terms may miss their levels, at this cost per unit.

        Each gets a level of its own, and after those come the slacks, which are the last columns.
        """
        if not (soft := [term for term in self.terms if term.soft]):
            return self
        levels = np.concatenate([np.atleast_1d(term.level) for term in soft])
        size, count = self.core.size, len(levels)
        own = size + np.arange(count)
        core = self.core.with_columns(count).with_columns(count, lower=0.0, cost=penalty)
        links = Rows.single(own, 1.0, 0.0, 0.0).plus(own + count, 1.0).plus(levels, -1.0)
        parts = np.split(own, np.cumsum([np.size(term.level) for term in soft]))
        moved = {
            term: term.changed(level=part if np.ndim(term.level) else int(part[0])) for term, part in zip(soft, parts)
        }
        return Model(core.with_rows(links), tuple(moved.get(term, term) for term in self.terms), self.decisions)

    def assess(self, z: Array) -> Point:
        """Measure a point of this model, or of one with more columns, after moving its free levels to their best."""
        core = self.core
        z = np.array(z[: core.size], dtype=float)
        violation = max([0.0, *(term.violation(z, core) for term in self.terms)])
        if violation == np.inf:
            return Point(z, np.inf, np.inf)
        if self.divisor is None:
            return Point(z, core.objective(z), violation)
        positive = z[self.divisor] > tolerances.CORE
        return Point(z, core.objective(z) / z[self.divisor] if positive else np.inf, violation)

    def require(self, algorithm: str, *kinds: type) -> None:
        """Raise unless each term is convex, a plain tail term, or of one of these kinds."""
        for term in self.terms:
            if not (term.convex or (term.is_tail and term.by_mass) or isinstance(term, kinds)):
                raise ModelError(
                    f'algorithm="{algorithm}" does not take {term.description}. Use algorithm="auto", which does.'
                )
