"""Linear and mixed-integer cores on one warm HiGHS model."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from ..model.core import Core, Rows
from ..numerics import tolerances
from ..numerics.arrays import Array
from .backend import INFEASIBLE, Answer, Context, Interrupted, OutOfTime, SolverFailure, Status
from .certificates import proves_empty
from .interior import solve_conic

_MODEL = highspy.HighsModelStatus
_OPTIONS = {
    "output_flag": False,
    "primal_feasibility_tolerance": tolerances.SOLVER,
    "dual_feasibility_tolerance": tolerances.SOLVER,
    "small_matrix_value": 1e-12,
    "mip_feasibility_tolerance": 1e-8,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": tolerances.OBJECTIVE,
}  # never "threads": the pool is global, and changing it after any solve makes run() fail


def new_highs(**options: Any) -> Any:
    """A silent solver. Options that this release of HiGHS lacks only tune speed, and are passed over."""
    highs = highspy.Highs()
    for name, value in (_OPTIONS | options).items():
        highs.setOptionValue(name, value)
    return highs


def run(highs: Any, context: Context) -> Any:
    """Run until the deadline at most, and return the model's status."""
    if context.deadline < np.inf:  # HiGHS counts the limit of an LP over all runs of its model
        highs.setOptionValue("time_limit", highs.getRunTime() + context.remaining())
    highs.run()
    return highs.getModelStatus()


@contextmanager
def _interruptible(highs: Any, pressed: list[int]) -> Iterator[None]:
    """Let Ctrl-C stop a MILP. HiGHS swallows what a callback raises, so the signal is noted in `pressed`."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or handler is not signal.default_int_handler:
        yield
        return

    def poll(event: Any) -> None:  # Python handles signals only while it runs some code
        event.interrupt(bool(pressed))

    highs.cbMipInterrupt.subscribe(poll)
    signal.signal(signal.SIGINT, lambda number, frame: pressed.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        highs.cbMipInterrupt.unsubscribe(poll)


def forget_threads() -> None:
    """For a forked process, which inherits HiGHS's pool of threads without the threads."""
    highspy.Highs.resetGlobalScheduler(False)


class Highs:
    """Keeps its basis between solves, so that a small edit costs a few pivots."""

    def __init__(self, core: Core, context: Context, doubting: bool = True, **options: Any) -> None:
        """If `doubting`, a MILP is called infeasible only after a second run."""
        self.doubting = doubting
        self.context, self.constant, self.mixed = context, core.constant, bool(core.integer.any())
        self.options = ({} if self.mixed else {"presolve": "off"}) | options | context.options_for("HIGHS")
        self.highs, self.fresh = new_highs(**self.options), True
        self.highs.addVars(core.size, core.lower, core.upper)
        self.set_cost(np.arange(core.size), core.cost)
        self.add_rows(core.rows)
        if self.mixed:
            columns = np.flatnonzero(core.integer).astype(np.int32)
            self.highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), dtype=np.uint8))

    @property
    def nodes(self) -> int:
        """Those of the last MILP."""
        return max(self.highs.getInfo().mip_node_count, 0)

    def add_columns(self, count: int, lower: float) -> None:
        self.highs.addVars(count, np.full(count, lower), np.full(count, np.inf))

    def add_rows(self, rows: Rows) -> None:
        status = self.highs.addRows(
            rows.size, rows.lower, rows.upper, len(rows.values), rows.starts[:-1], rows.columns, rows.values
        )
        if status == highspy.HighsStatus.kError:
            raise SolverFailure("HiGHS refused a row, whose coefficients span too many orders of magnitude")

    def delete_rows(self, rows: Array) -> None:
        self.highs.deleteRows(len(rows), rows)

    def set_floors(self, rows: Array, lower: Array) -> None:
        for row, floor in zip(rows.tolist(), lower.tolist()):
            self.highs.changeRowBounds(row, floor, np.inf)

    def set_bounds(self, columns: Array, lower: Array, upper: Array) -> None:
        self.highs.changeColsBounds(len(columns), columns, lower, upper)

    def set_cost(self, columns: Array, cost: Any) -> None:
        self.highs.changeColsCost(len(columns), columns, np.zeros(len(columns)) + cost)

    def solve(self, nodes: int | None = None) -> Answer:
        if self.mixed:
            return self._solve_mixed(nodes)
        answer = self._attempt()
        if answer.status is Status.FAILED:
            self.highs.clearSolver()  # a bad basis is the usual cause
            answer = self._attempt()
        if answer.status is Status.FAILED:
            self.context.troubles.add("HiGHS failed on a subproblem, which went to Clarabel instead")
            return solve_conic(self._core(), self.context)
        if answer.status is Status.INFEASIBLE and not self._is_certified():
            return solve_conic(self._core(), self.context, seconding=True)
        return answer

    def _is_certified(self) -> bool:
        core = self._core()
        if (core.lower > core.upper + tolerances.SOLVER).any():
            return True
        _, exists, ray = self.highs.getDualRay()
        return bool(exists) and proves_empty(core, np.array(ray))

    def _solve_mixed(self, nodes: int | None) -> Answer:
        """A MILP has no certificate. Presolve is where HiGHS errs, so what it calls empty is solved again without."""
        answer = self._branch(nodes)
        if answer.status is Status.FAILED or (answer.status is Status.INFEASIBLE and self.doubting):
            answer = self._branch(nodes, presolve="off")
        return answer

    def _branch(self, nodes: int | None, **options: Any) -> Answer:
        if not self.fresh:  # releases differ in whether a MILP's time limit counts earlier runs, so there are none
            model, self.highs = self.highs.getModel(), new_highs(**self.options | options)
            self.highs.passModel(model)
        self.highs.setOptionValue("mip_max_nodes", nodes or highspy.kHighsIInf)
        self.fresh, pressed = False, list[int]()
        with _interruptible(self.highs, pressed):
            answer = self._attempt()
        if pressed:
            raise Interrupted(answer)
        return answer

    def _attempt(self) -> Answer:
        status = run(self.highs, self.context)
        if status == _MODEL.kInfeasible:
            return INFEASIBLE
        if status in (_MODEL.kUnbounded, _MODEL.kUnboundedOrInfeasible):
            return Answer(Status.UNBOUNDED)
        if status == _MODEL.kModelEmpty:
            return solve_conic(self._core(), self.context)
        solution = self.highs.getSolution()
        value = self.highs.getObjectiveValue() + self.constant
        if self.mixed and status in (_MODEL.kOptimal, _MODEL.kTimeLimit, _MODEL.kSolutionLimit, _MODEL.kInterrupt):
            bound = self.highs.getInfo().mip_dual_bound + self.constant
            if not solution.value_valid:
                return Answer(Status.STOPPED, bound=bound)
            proven = Status.OPTIMAL if status == _MODEL.kOptimal else Status.FEASIBLE
            return Answer(proven, np.array(solution.col_value), value, bound)
        if status == _MODEL.kTimeLimit:
            raise OutOfTime
        if status != _MODEL.kOptimal:
            return Answer(Status.FAILED)
        z, duals = np.array(solution.col_value), np.array(solution.row_dual)
        return Answer(Status.OPTIMAL, z, value, value, duals, np.array(solution.col_dual))

    def _core(self) -> Core:
        self.highs.ensureColwise()
        lp = self.highs.getLp()
        cells = (lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_)
        matrix = sp.csc_array(cells, shape=(lp.num_row_, lp.num_col_), dtype=float)
        rows = Rows.of(np.arange(lp.num_col_), matrix, np.array(lp.row_lower_), np.array(lp.row_upper_))
        cost, lower, upper = np.array(lp.col_cost_), np.array(lp.col_lower_), np.array(lp.col_upper_)
        return Core(
            cost, None, self.constant, lower, upper, np.zeros(len(cost), dtype=bool), rows, None, np.zeros(0), ()
        )
