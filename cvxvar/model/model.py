"""The Model that every algorithm works on."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from ..numerics import tolerances
from ..numerics.arrays import Array
from .core import Core, Rows
from .curves import Curve
from .robust import Ambiguous, RobustVar
from .smoothed import Smoothed
from .terms import Hinge, Share, Spectrum, Tail

Term: TypeAlias = Tail | Share | Hinge | Spectrum | Curve | RobustVar | Ambiguous | Smoothed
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
    def tails(self) -> list[Tail]:
        """The VaR terms and chance constraints."""
        return self.of(Tail)

    @cached_property
    def convex(self) -> bool:
        """Whether one subproblem solves it. Integer columns are left to the subproblem."""
        return all(_is_convex(term) for term in self.terms)

    def but(self, core: Core | None = None, without: tuple[type, ...] = (), adding: tuple[Term, ...] = ()) -> "Model":
        """A related model."""
        kept = tuple(term for term in self.terms if not isinstance(term, without))
        return Model(core or self.core, kept + adding, self.decisions)

    def relaxation(self) -> "Model":
        """Without the terms that are not convex."""
        return replace(self, terms=tuple(term for term in self.terms if _is_convex(term)))

    def with_shares(self, lowest: Array, highest: Array) -> "Model":
        """Each probability as a tail term that keeps the `lowest` of the mass, with a level up to the `highest`."""
        shares = self.of(Share)
        levels = [term.level for term in shares]
        core = self.core.with_bounds(levels, upper=np.minimum(highest, self.core.upper[levels]))
        tails = tuple(tail for term, kept in zip(shares, lowest) for tail in term.at_least(kept))
        return self.but(core, without=(Share,), adding=tails)

    def elastic(self, penalty: float) -> "Model":
        """A relaxation in which soft terms may miss their levels, at this cost per unit.

        Each gets a level of its own, and after those come the slacks, which are the last columns.
        """
        soft = [term for term in self.terms if isinstance(term, Tail | Curve | RobustVar | Smoothed) and term.soft]
        if not soft:
            return self
        levels = np.concatenate([np.atleast_1d(term.level) for term in soft])
        size, count = self.core.size, len(levels)
        own = size + np.arange(count)
        core = self.core.with_columns(count).with_columns(count, lower=0.0, cost=penalty)
        links = Rows.single(own, 1.0, 0.0, 0.0).plus(own + count, 1.0).plus(levels, -1.0)
        moved = dict(zip(map(id, soft), np.split(own, np.cumsum([np.size(term.level) for term in soft]))))
        terms = tuple(_at_level(term, moved[id(term)]) if id(term) in moved else term for term in self.terms)
        return Model(core.with_rows(links), terms, self.decisions)

    def assess(self, z: Array) -> Point:
        """Measure a point of this model, or of one with more columns, after moving its free levels to their best."""
        core = self.core
        z = np.array(z[: core.size], dtype=float)
        violation = 0.0
        for term in self.terms:
            if isinstance(term, Hinge):
                violation = max(violation, term.excess(z))
                continue
            level, reached = term.level, term.reached(z)
            if not np.isfinite(reached).all():
                return Point(z, np.inf, np.inf)
            z[level] = np.where(core.isolated[level], np.clip(reached, core.lower[level], core.upper[level]), z[level])
            violation = max(violation, float(np.max((z[level] - reached) / np.maximum(1, np.abs(reached) / 100))))
        if self.divisor is None:
            return Point(z, core.objective(z), violation)
        positive = z[self.divisor] > tolerances.CORE
        return Point(z, core.objective(z) / z[self.divisor] if positive else np.inf, violation)


def key_column(term: Tail | Share | RobustVar | Smoothed) -> int:
    """The column by which the lowering knows a term: its threshold if it has one, and otherwise its level."""
    threshold = getattr(term, "threshold", None)
    return term.level if threshold is None else threshold


def _is_convex(term: Term) -> bool:
    return isinstance(term, Hinge | Spectrum) or (isinstance(term, Tail) and term.convex)


def _at_level(term: Term, level: Array) -> Term:
    assert not isinstance(term, Hinge)
    return replace(term, level=level) if isinstance(term, Curve) else replace(term, level=int(level[0]))
