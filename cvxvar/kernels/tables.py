"""The arrays of the branching on conflicts, which Python can build without loading Numba."""

from typing import NamedTuple

from ..numerics.arrays import Array

# A node is a label for each scenario: one of these, or the number of the conflict that it is in.
OPEN, KEPT, DROPPED = -1, -2, -3
LIMIT, UNUSED = -1, -2  # the owners of rows that belong to no scenario


class Conflicts(NamedTuple):
    """Rows must be at most 0 at a point of a simplex, but for those of dropped scenarios."""

    table: Array  # in single precision, with a row for each vertex
    exact: Array  # its transpose, in double precision
    owners: Array
    costs: Array  # of using each row in a conflict
    masses: Array
    terms: Array  # each scenario's
    budgets: Array
    single: bool  # whether each scenario is one row, which then is known to fail where it is dropped
