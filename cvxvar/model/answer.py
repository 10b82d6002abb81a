"""What a solver says of a core."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array


class Status(Enum):
    OPTIMAL = auto()
    FEASIBLE = auto()  # a point, without proof that it is the best
    INFEASIBLE = auto()
    UNBOUNDED = auto()  # from a backend: unbounded or infeasible
    CUT_OFF = auto()  # proven not to beat the cutoff
    STOPPED = auto()  # at a limit, with a bound but no point
    FAILED = auto()


_NOTHING = np.zeros(0)


class Answer(NamedTuple):
    """A solver's answer. Multipliers are positive at a lower limit and negative at an upper one."""

    status: Status
    z: Array = _NOTHING
    value: float = np.inf
    bound: float = -np.inf
    row_duals: Array = _NOTHING
    column_duals: Array = _NOTHING
    cone_duals: Array = _NOTHING

    @property
    def found(self) -> bool:
        return self.status is Status.OPTIMAL or self.status is Status.FEASIBLE


INFEASIBLE = Answer(Status.INFEASIBLE, bound=np.inf)
