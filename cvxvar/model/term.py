"""The interface of a term: all that ties a Model's columns to scenarios, or is not convex. The kinds are in `terms/`.

A new kind needs its value and its restriction. With those the search takes it, and any proof leaves it out.
"""

from dataclasses import replace
from typing import Any, ClassVar, Protocol

import numpy as np

from ..numerics.arrays import Array, power_of_two
from .core import Core, Rows
from .expansion import Expansion

Replacement = tuple[Core, list["Term"]]  # the core with what a term adds to it, and the terms that stand in its place


class RowPool(Protocol):
    """Where a subproblem keeps the rows and columns that it adds."""

    width: int
    spare: int  # idle rows that it keeps

    def add_columns(self, count: int, lower: float) -> Array: ...

    def add_cuts(self, rows: Rows, lasting: bool = True) -> None: ...


class Separator(Protocol):
    def refine(self, z: Array) -> bool:
        """Add rows that the point violates. Returns whether there were any."""


class Term:
    """`z[level] <= reached(z)`. Kinds are frozen dataclasses.

    A `soft` term is one that a constraint leans on, so that a search may have to miss its level on the way. A tail
    term may drop scenarios, which subproblems and proofs know how to do.
    """

    description: ClassVar[str]  # in the user's words, for the algorithms that refuse it
    is_tail: ClassVar[bool] = False
    by_mass: ClassVar[bool] = False  # whether all that counts of the scenarios that fail is their mass
    smooth: ClassVar[bool] = False
    positively_homogeneous: ClassVar[bool] = False
    scale_free: ClassVar[bool] = True  # whether steps on it are as good at any size of its columns
    outcomes: Any  # None in a term without scenarios
    level: Any
    soft: bool

    @property
    def convex(self) -> bool:
        return False

    @property
    def key(self) -> int | None:
        """The column by which the lowering knows a `var` or `prob` of the user's."""
        return None

    # Its value.

    def reached(self, z: Array) -> Any:
        """The highest level that the point supports."""
        raise NotImplementedError

    def values(self, z: Array) -> Array:
        """Each scenario's outcome."""
        return self.outcomes.values(z)

    def violation(self, z: Array, core: Core) -> float:
        """By how much the point misses the level, once that is moved, in place, as high as the core alone allows."""
        level, reached = self.level, self.reached(z)
        if not np.isfinite(reached).all():
            return np.inf
        z[level] = np.where(core.isolated[level], np.clip(reached, core.lower[level], core.upper[level]), z[level])
        return float(np.max((z[level] - reached) / np.maximum(1, np.abs(reached) / 100)))

    def changed(self, **fields: Any) -> Any:
        term: Any = self
        return replace(term, **fields)

    # Its relaxation.

    def capped(self, core: Core) -> Core:
        """The core with what the term implies for its level."""
        return core

    def nominal(self) -> Any:
        """The term on the sample as it is, without a ball around it or smoothing."""
        return self

    def as_tails(self, core: Core) -> Replacement | None:
        """The same in convex and tail terms, on which a proof can branch. None if there is no such form."""
        return (core, [self]) if self.convex or self.is_tail else None

    # Its restriction.

    def restriction(self, core: Core, z: Array) -> tuple[Core, list["Term"], Array] | None:
        """Convex and tail terms that imply this one and are tight at the point, and the point with their columns."""
        return (core, [self], z) if self.convex or self.is_tail else None

    def guide(self, core: Core, z: Array) -> Replacement | None:
        """Convex and tail terms whose good points are good starts for this one."""
        return None if (restricted := self.restriction(core, z)) is None else restricted[:2]

    def cvar_restriction(self, core: Core, discarded: Array | None) -> Replacement:
        """Convex terms that imply this one, and need no point. The scenarios of the mask are given up first."""
        return core, [self]

    def expansion(self, z: Array) -> Expansion:
        """If it is `smooth`."""
        raise NotImplementedError

    # Its rows, if it is convex.

    def separator(self, core: Core, pool: RowPool, near: Array | None) -> Separator | None:
        """What adds its rows to a subproblem as they are violated."""
        return None

    @property
    def linear(self) -> bool:
        """Whether a MILP can hold all its rows."""
        return False

    def written_out(self, core: Core) -> Core:
        raise NotImplementedError

    def quadratic_model(self, z: Array, prices: Array, others: list[Array]) -> tuple[list[Rows], list[Any]]:
        """Rows and factors of a curvature that stand for it near a solution, given the prices of the columns there."""
        return [], []

    # Its units.

    @property
    def inputs(self) -> Array:
        """The columns from whose sizes those of the `outputs` follow."""
        return self.outcomes.inputs

    @property
    def outputs(self) -> Array:
        """The first is in the units of the outcomes."""
        return np.atleast_1d(self.level)

    @property
    def outlying_share(self) -> float:
        """Of the scenarios, those that may be dropped, and so must not set the scale of the others."""
        return 0.0

    def size_outputs(self, sizes: Array) -> None:
        sizes[np.setdiff1d(self.outcomes.columns, self.inputs)] = sizes[self.inputs].max(initial=0.0)
        sizes[self.outputs] = power_of_two(np.array(self.outcomes.spread(sizes, self.outlying_share)))

    def evened(self, sizes: Array) -> Any:
        """The same term, with any parts that have units of their own brought to one size."""
        return self

    def rescaled(self, sizes: Array) -> Any:
        return self.changed(outcomes=self.outcomes.rescaled(sizes, float(sizes[self.outputs[0]])))

    def simplified(self, core: Core) -> Replacement:
        """What it becomes once the columns are scaled."""
        return core, [self]

    def homogeneous(self, multiple: int) -> Any:
        """With each constant times this column. None if the term forbids that."""
        outcomes = self.outcomes.homogeneous(multiple) if self.positively_homogeneous else None
        return None if outcomes is None else self.changed(outcomes=outcomes)
