"""Scenarios whose outcomes hold a norm, as exact cones. Where the solver takes cones anyway, tangents are slower."""

from collections.abc import Sequence

import numpy as np

from ..model.answer import Answer
from ..model.composite import Composite
from ..model.core import Core
from ..model.model import Model
from ..numerics import tolerances
from ..numerics.arrays import Array
from ..runtime.context import Context
from .cold_start import Solver

_IDLE = 6  # solves in which a cone has not bound, after which it leaves: more make solves dearer, and fewer


class Norms:
    """A solver that adds the cones of the scenarios that are listed and not dropped."""

    def __init__(self, model: Model, solver: Solver) -> None:
        self.solver, self.tails = solver, model.tails
        self.outcomes = {
            index: tail.outcomes
            for index, tail in enumerate(model.tails)
            if isinstance(tail.outcomes, Composite) and tail.outcomes.cone_size
        }
        self.lives = {index: np.zeros(outcomes.count, dtype=int) for index, outcomes in self.outcomes.items()}
        self.dropped: Sequence[Array] = []
        self.rows: list[tuple[Array, Array, Array]] = []  # owners, scenarios and multipliers of the last solve

    def begin(self, dropped: Sequence[Array]) -> None:
        self.dropped = dropped
        for lives in self.lives.values():
            lives -= lives > 0

    def add(self, index: int, scenarios: Array) -> bool:
        new = self.lives[index][scenarios] == 0
        self.lives[index][scenarios] = _IDLE
        return bool(new.any())

    def __call__(self, core: Core, context: Context) -> Answer:
        own, listed, self.rows = len(core.cone_offset), [], []
        for index, outcomes in self.outcomes.items():
            if (scenarios := np.flatnonzero((self.lives[index] > 0) & ~self.dropped[index])).size:
                matrix, offset = outcomes.cones(scenarios)
                heads = np.arange(len(offset)) % outcomes.cone_size == 0
                listed.append((index, scenarios, len(core.cone_offset) + np.flatnonzero(heads)))
                columns = np.append(outcomes.columns, self.tails[index].level)
                core = core.with_cones(columns, np.column_stack([matrix, -1.0 * heads]), offset, len(scenarios))
        answer = self.solver(core, context)
        for index, scenarios, heads in listed:
            prices = answer.cone_duals[heads] if answer.cone_duals.size else np.ones(len(scenarios))
            self.lives[index][scenarios[prices > 100 * tolerances.ACTIVE]] = _IDLE
            self.rows.append((np.full(len(scenarios), index), scenarios, prices))
        return answer._replace(cone_duals=answer.cone_duals[:own])
