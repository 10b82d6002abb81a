"""Runs cvxpy's compiler on the rewritten problem, and reads a Core and the probes out of its conic form."""

import os
import threading
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.error import DPPError

from ..cvxpy_private import CLARABEL, forget_canonical_forms, stacked_variable
from ..errors import InputError, ModelError
from ..model.core import Cone, Core, Rows
from ..numerics.arrays import Array
from ..runtime.options import Options


class _NotDPP(ModelError, DPPError):
    pass


class _Target(CLARABEL):
    """Clarabel's input format with integer variables allowed. It is compiled for and never run."""

    MIP_CAPABLE = True
    MI_SUPPORTED_CONSTRAINTS = CLARABEL.SUPPORTED_CONSTRAINTS

    def name(self) -> str:
        """cvxpy refuses a solver's exact name, and its `perspective` looks this one up in any case of letters."""
        return "Clarabel"


# cvxpy 1.6 keeps in a global whether it is checking for DPP, so that two threads must not compile at once.
COMPILING = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=COMPILING.acquire, after_in_parent=COMPILING.release, after_in_child=COMPILING.release)

_TARGET = _Target()  # one instance, since cvxpy keys its cache of parametrised programs on it


class Compiler:
    """A DCP problem with probes. One more variable is set equal to the probes, and its rows say where they are."""

    def __init__(self, objective: Any, constraints: list[cp.Constraint], probes: list[cp.Expression]) -> None:
        flat = [probe if probe.ndim == 1 else cp.reshape(probe, (probe.size,), order="C") for probe in probes]
        stacked = cp.hstack([*flat, np.zeros(1)])
        self.marker = cp.Variable(stacked.size)
        self.problem = cp.Problem(objective, [*constraints, self.marker == stacked])
        self.ignore_dpp = bool(self.problem.parameters()) and not self.problem.is_dpp()

    def run(self, options: Options) -> "Conic":
        """The conic form at the Parameters' current values. From the second run on, cvxpy only refills numbers."""
        if options.enforce_dpp and self.ignore_dpp:
            raise _NotDPP("enforce_dpp=True, but the problem is not DPP in its Parameters. Leave that option out.")
        leaves = [*self.problem.variables(), *self.problem.parameters()]
        forget_canonical_forms(leaves)
        data, chain, inverse = self.problem.get_problem_data(
            _TARGET,
            ignore_dpp=self.ignore_dpp or options.ignore_dpp,
            canon_backend=options.canon_backend,
            solver_opts={},
        )
        forget_canonical_forms(leaves)  # so that a copy of the user's problem also suits plain cvxpy
        return Conic(data, chain, inverse, self.marker)


class Conic:
    """`core` is the problem without the marker, and the probes' entries are `probes @ z + probe_offset`."""

    def __init__(self, data: dict[str, Any], chain: Any, inverse: list[Any], marker: cp.Variable) -> None:
        self._chain, self._inverse = chain, inverse
        matrix, rhs, dims = sp.csc_array(data["A"]), data["b"], data["dims"]
        matrix.eliminate_zeros()
        if not (np.isfinite(matrix.data).all() and np.isfinite(data["c"]).all()) or np.isnan(rhs).any():
            raise InputError("The objective or a constraint holds NaN or infinite data. Drop or fill those values.")
        self._shape = matrix.shape
        first, *whole = stacked_variable(data, marker)
        self._kept = np.delete(np.arange(matrix.shape[1]), np.s_[first : first + marker.size])
        cells = slice(matrix.indptr[first], matrix.indptr[first + marker.size])
        probe_rows, signs = matrix.indices[cells], matrix.data[cells]
        matrix = matrix[:, self._kept].tocsr()
        self.probes = matrix[probe_rows]
        self.probes.data *= -np.repeat(signs, np.diff(self.probes.indptr))
        self.probe_offset = rhs[probe_rows] * signs

        linear = dims.zero + dims.nonneg
        entries = np.diff(matrix.indptr)[:linear]
        entries[probe_rows] = -1
        self._rows, self._singles = np.flatnonzero((entries > 1) | (entries == 0)), np.flatnonzero(entries == 1)
        floors = np.where(np.arange(len(rhs)) < dims.zero, rhs, -np.inf)
        integer, lower, upper = self._integers(*whole)
        self._bound_columns = matrix.indices[matrix.indptr[self._singles]]
        self._bound_slopes = matrix.data[matrix.indptr[self._singles]]
        self._limits = np.sort(np.array([floors[self._singles], rhs[self._singles]]) / self._bound_slopes, axis=0)
        np.maximum.at(lower, self._bound_columns, self._limits[0])
        np.minimum.at(upper, self._bound_columns, self._limits[1])
        self._sets = self._limits == np.array([lower, upper])[:, self._bound_columns]
        rows, cones = matrix[self._rows], _cones(dims)
        quadratic = sp.csr_array(data["P"])[self._kept][:, self._kept] if "P" in data else None
        self.core = Core(
            cost=data["c"][self._kept],
            quadratic=(quadratic + quadratic.T) / 2 if quadratic is not None and quadratic.count_nonzero() else None,
            constant=float(np.sum(inverse[-1]["offset"])),
            lower=lower,
            upper=upper,
            integer=integer,
            rows=Rows(rows.indptr, rows.indices, rows.data, floors[self._rows], rhs[self._rows]),
            cone_matrix=-matrix[linear:] if cones else None,
            cone_offset=rhs[linear:],
            cones=cones,
        )

    def _integers(self, booleans: Any, integers: Any) -> tuple[Array, Array, Array]:
        boolean, integer = np.zeros((2, self._shape[1]), dtype=bool)
        boolean[np.array(booleans, dtype=int).ravel()] = True
        integer[np.array(integers, dtype=int).ravel()] = True
        boolean, integer = boolean[self._kept], integer[self._kept]
        return boolean | integer, np.where(boolean, 0.0, -np.inf), np.where(boolean, 1.0, np.inf)

    def constraint_duals(self, rows: Array, columns: Array, cones: Array) -> dict[int, Any]:
        """By constraint id, from the multipliers of rows, bounds and cones. Positive means at a lower limit."""
        duals = np.zeros(self._shape[0])
        duals[self._rows] = -rows[: len(self._rows)]
        duals[len(duals) - len(cones) :] = cones
        # A bound's multiplier goes to the first row that sets that bound.
        prices = columns[self._bound_columns]
        binding = np.flatnonzero(np.where(prices > 0, self._sets[0], self._sets[1]))
        binding = binding[np.unique(self._bound_columns[binding], return_index=True)[1]]
        duals[self._singles[binding]] = -prices[binding] / self._bound_slopes[binding]
        answer = SimpleNamespace(
            status="Solved", solve_time=0, iterations=0, obj_val=0, x=np.zeros(self._shape[1]), z=duals
        )
        return self._chain.invert(answer, self._inverse).dual_vars


def _cones(dims: Any) -> tuple[Cone, ...]:
    return (
        *(Cone("soc", int(size)) for size in dims.soc),
        *(Cone("psd", side * (side + 1) // 2, side) for side in dims.psd),
        *(Cone("exp", 3) for _ in range(dims.exp)),
        *(Cone("power", 3, float(alpha)) for alpha in dims.p3d),
        *(Cone("powers", len(alphas) + 1, list(alphas)) for alphas in getattr(dims, "pnd", ())),
    )
