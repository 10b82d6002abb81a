"""Quadratic and conic cores, solved by Clarabel."""

from functools import partial
from types import SimpleNamespace
from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

from ..model.answer import INFEASIBLE, Answer, Status
from ..model.core import Cone, Core, Rows
from ..numerics import tolerances
from ..numerics.arrays import Array
from ..runtime.context import Context, OutOfTime
from ..runtime.deadline import by_deadline
from .certificates import proven_bound, proves_empty

# Tried in turn. "Almost solved" is accepted, with its tolerances tightened to what the later checks need.
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {},
    {"equilibrate_enable": False, "max_step_fraction": 0.9, "static_regularization_constant": 1e-10},
    {"static_regularization_constant": 1e-7, "max_step_fraction": 0.8, "iterative_refinement_max_iter": 30},
)
_LARGE = 20_000  # entries from which one iteration may outlast a time limit: a thread costs each solve a little
_SETTINGS = {
    "verbose": False,
    **dict.fromkeys(("tol_feas", "tol_gap_abs", "tol_gap_rel"), tolerances.SOLVER),
    **dict.fromkeys(("reduced_tol_feas", "reduced_tol_gap_abs", "reduced_tol_gap_rel"), tolerances.FEASIBLE),
}
_ROUGH = {"iterative_refinement_enable": False, **dict.fromkeys(("tol_feas", "tol_gap_abs", "tol_gap_rel"), 1e-5)}


def solve_conic(core: Core, context: Context) -> Answer:
    """Solve the core, ignoring integrality. The bound, or the infeasibility, is checked."""
    size = core.size
    bounds = Rows.single(np.arange(size), 1.0, core.lower, core.upper)
    rows = Rows.stack([core.rows, bounds])
    if (rows.lower > rows.upper + tolerances.SOLVER).any():
        return INFEASIBLE
    equal = rows.lower >= rows.upper
    groups = [np.flatnonzero(mask) for mask in (equal, ~equal & (rows.upper < np.inf), ~equal & (rows.lower > -np.inf))]
    picked, signs = np.concatenate(groups), np.repeat([1.0, 1.0, -1.0], [len(group) for group in groups])
    rhs = np.concatenate([np.where(signs > 0, rows.upper[picked], -rows.lower[picked]), core.cone_offset])
    matrix = _stacked(rows, picked, signs, core)
    cones = [clarabel.ZeroConeT(len(groups[0])), clarabel.NonnegativeConeT(len(picked) - len(groups[0]))]
    data = (_upper_triangle(core), core.cost, matrix, rhs, cones + [_cone(cone) for cone in core.cones])

    def multipliers(solution: Any) -> tuple[Array, Array]:
        duals = np.array(solution.z)
        return -np.bincount(picked, signs * duals[: len(picked)], rows.size), duals[len(picked) :]

    nearly = Answer(Status.FAILED)
    entries = matrix.nnz + data[0].nnz + sum(cone.size**2 for cone in core.cones if cone.kind == "psd")
    large = entries > _LARGE
    for attempt in _ATTEMPTS:
        options = (
            _SETTINGS
            | (attempt or (_ROUGH if context.rough else {}))
            | context.options_for("CLARABEL")
            | {"time_limit": context.remaining()}
        )
        solution = by_deadline(partial(_run, data, options), context) if large else _run(data, options)
        context.work.done += 1.5 + entries / 300
        status, z = str(solution.status), np.array(solution.x)
        if status.endswith("PrimalInfeasible"):
            linear, on_cones = multipliers(solution)
            if proves_empty(core, linear[: core.rows.size], on_cones):
                return INFEASIBLE
        if status == "DualInfeasible":
            return Answer(Status.UNBOUNDED)
        if status == "MaxTime":
            raise OutOfTime
        if status in ("Solved", "AlmostSolved"):
            linear, on_cones = multipliers(solution)
            (on_rows, on_columns), value = np.split(linear, [core.rows.size]), core.objective(z)
            bound = value if context.rough else min(proven_bound(core, z, on_rows, on_cones, inside=True), value)
            return Answer(Status.OPTIMAL, z, value, bound, on_rows, on_columns, on_cones)
        if not status.endswith("Infeasible") and solution.r_prim <= tolerances.FEASIBLE:
            nearly = Answer(Status.FEASIBLE, z, core.objective(z))
    context.troubles.add(f"Clarabel ended a subproblem with {status} under each of {len(_ATTEMPTS)} settings")
    return nearly


def _stacked(rows: Rows, picked: Array, signs: Array, core: Core) -> sp.csc_matrix:
    """The picked rows times their signs, and minus the cones'. SciPy's indexing would outlast a small solve."""
    lengths = np.diff(rows.starts)[picked]
    starts = np.append(0, np.cumsum(lengths))
    cells = np.repeat(rows.starts[picked] - starts[:-1], lengths) + np.arange(starts[-1])
    values, columns = rows.values[cells] * np.repeat(signs, lengths), rows.columns[cells]
    if (cones := core.cone_matrix) is not None:
        values, columns = np.append(values, -cones.data), np.append(columns, cones.indices)
        starts = np.append(starts, starts[-1] + cones.indptr[1:])
    return sp.csr_matrix((values, columns, starts), shape=(len(starts) - 1, core.size)).tocsc()


def _upper_triangle(core: Core) -> sp.csc_matrix:
    """Of a symmetric matrix, whose rows are its columns."""
    if (matrix := core.quadratic) is None:
        return sp.csc_matrix((core.size, core.size))
    matrix = matrix if matrix.has_canonical_format else sp.csr_array(sp.coo_array(matrix))
    kept = matrix.indices <= np.repeat(np.arange(core.size), np.diff(matrix.indptr))
    starts = np.append(0, np.cumsum(kept))[matrix.indptr]
    return sp.csc_matrix((matrix.data[kept], matrix.indices[kept], starts), shape=matrix.shape)


def _run(data: tuple[Any, ...], options: dict[str, Any]) -> Any:
    settings = clarabel.DefaultSettings()
    if hasattr(settings, "max_threads"):  # subproblems are small, and answers must not depend on the machine
        settings.max_threads = 1
    for name, value in options.items():
        setattr(settings, name, value)
    try:
        return clarabel.DefaultSolver(*data, settings).solve()
    except BaseException as error:
        if not is_panic(error):
            raise
        return SimpleNamespace(status="a panic", x=[], r_prim=np.inf)


def is_panic(error: BaseException) -> bool:
    """Whether Rust code has panicked. That arrives as a BaseException whose class cannot be imported."""
    return type(error).__name__ == "PanicException"


def _cone(cone: Cone) -> Any:
    if cone.kind == "soc":
        return clarabel.SecondOrderConeT(cone.size)
    if cone.kind == "psd":
        return clarabel.PSDTriangleConeT(cone.setting)
    if cone.kind == "exp":
        return clarabel.ExponentialConeT()
    return clarabel.PowerConeT(cone.setting) if cone.kind == "power" else clarabel.GenPowerConeT(cone.setting, 1)
