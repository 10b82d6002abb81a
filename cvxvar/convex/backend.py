"""The protocol between subproblems and solvers."""

from typing import Any, Protocol

from ..model.answer import Answer
from ..model.core import Rows
from ..numerics.arrays import Array


class Interrupted(KeyboardInterrupt):
    """Ctrl-C in a MILP, with what it had found."""

    def __init__(self, answer: Answer) -> None:
        super().__init__()
        self.answer = answer


class Backend(Protocol):
    """A core that can be edited and solved again. Rows and columns are numbered in the order they were added."""

    def add_columns(self, count: int, lower: float) -> None: ...

    def add_rows(self, rows: Rows) -> None: ...

    def delete_rows(self, rows: Array) -> None: ...

    def set_floors(self, rows: Array, lower: Array) -> None:
        """Change rows that have no upper limit. Minus infinity switches one off."""

    def set_bounds(self, columns: Array, lower: Array, upper: Array) -> None: ...

    def set_cost(self, columns: Array, cost: Any) -> None: ...

    def solve(self, nodes: int | None = None) -> Answer:
        """`nodes` limits the branching on integer columns."""
