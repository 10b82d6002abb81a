"""Linear and mixed-integer cores on one warm HiGHS model."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from ..model.answer import INFEASIBLE, Answer, Status
from ..model.core import Core, Rows
from ..numerics import tolerances
from ..numerics.arrays import Array
from ..runtime.context import Context, OutOfTime, SolverFailure
from .backend import Interrupted
from .certificates import proven_bound, proves_empty
from .interior import solve_conic

_MODEL = highspy.HighsModelStatus
_DUAL, _PRIMAL = 1, 4  # HiGHS's numbers for its simplex methods
_SMALLEST = 1e-12  # HiGHS drops smaller coefficients, and cannot be told to keep them
_ROOT = 40  # nodes of a MILP that cost as much as its root
_ROUGH_GAP = 5e-3  # for a MILP that only proposes a point: less gains little, and can take long
_OPTIONS = {
    "output_flag": False,
    "primal_feasibility_tolerance": tolerances.SOLVER,
    "dual_feasibility_tolerance": tolerances.SOLVER,
    "small_matrix_value": _SMALLEST,
    "mip_feasibility_tolerance": tolerances.SEPARATION,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": tolerances.OBJECTIVE,
}  # never "threads": the pool is global, and changing it after any solve makes run() fail
# For a MILP with a limit on its nodes, which does not see what strong branching and restarts cost.
BRISK: dict[str, Any] = {
    "mip_pscost_minreliable": 0,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
}


def new_highs(**options: Any) -> Any:
    """A silent solver. Options that this release of HiGHS lacks only tune speed, and are passed over."""
    highs = highspy.Highs()
    for name, value in (_OPTIONS | options).items():
        highs.setOptionValue(name, value)
    return highs


def run(highs: Any, context: Context) -> Any:
    """Run until the deadline at most, and return the model's status."""
    context.remaining()
    if context.deadline < np.inf:  # HiGHS counts the limit of an LP over all runs of its model
        require(highs.setOptionValue("time_limit", highs.getRunTime() + context.remaining()), "a time limit")
    return _MODEL.kSolveError if highs.run() == highspy.HighsStatus.kError else highs.getModelStatus()


def require(status: Any, what: str) -> None:
    """After an edit that HiGHS has refused, its model is no longer the problem."""
    if status == highspy.HighsStatus.kError:
        raise SolverFailure(f"HiGHS refused {what}, whose numbers may span too many orders of magnitude")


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


class Highs:
    """Keeps its basis between solves, so that a small edit costs a few pivots."""

    def __init__(self, core: Core, context: Context, doubting: bool = True, **options: Any) -> None:
        """If `doubting`, a MILP is called infeasible only after a second run."""
        self.doubting = doubting
        self.blocks = 1  # into which the LP falls apart, which makes its pivots cheaper
        self.context, self.constant, self.mixed = context, core.constant, bool(core.integer.any())
        self.options = ({} if self.mixed else {"presolve": "off"}) | options | context.options_for("HIGHS")
        self.highs, self.fresh = new_highs(**self.options), True
        self.start: Array | None = None  # a point, perhaps of the first columns only, whose integers a MILP tries first
        self.given, self.whole = core, not (np.abs(core.rows.values) <= _SMALLEST).any()
        require(self.highs.addVars(core.size, core.lower, core.upper), "the bounds")
        self.set_cost(np.arange(core.size), core.cost)
        require(self.highs.changeObjectiveOffset(core.constant), "the objective")
        self.add_rows(core.rows)
        if self.mixed:
            columns = np.flatnonzero(core.integer).astype(np.int32)
            kinds = np.ones(len(columns), dtype=np.uint8)
            require(self.highs.changeColsIntegrality(len(columns), columns, kinds), "the integers")

    def add_columns(self, count: int, lower: float) -> None:
        require(self.highs.addVars(count, np.full(count, lower), np.full(count, np.inf)), "a column")

    def add_rows(self, rows: Rows) -> None:
        status = self.highs.addRows(
            rows.size, rows.lower, rows.upper, len(rows.values), rows.starts[:-1], rows.columns, rows.values
        )
        require(status, "a row")

    def delete_rows(self, rows: Array) -> None:
        require(self.highs.deleteRows(len(rows), rows), "to delete a row")

    def set_floors(self, rows: Array, lower: Array) -> None:
        for row, floor in zip(rows.tolist(), lower.tolist()):
            require(self.highs.changeRowBounds(row, floor, np.inf), "a limit")

    def set_bounds(self, columns: Array, lower: Array, upper: Array) -> None:
        require(self.highs.changeColsBounds(len(columns), columns, lower, upper), "a bound")

    def set_cost(self, columns: Array, cost: Any) -> None:
        require(self.highs.changeColsCost(len(columns), columns, np.zeros(len(columns)) + cost), "a cost")

    def solve(self, nodes: int | None = None) -> Answer:
        if self.mixed:
            return self._solve_mixed(nodes)
        answer = self._attempt()
        entries, pivots = self.highs.getNumNz(), self.highs.getInfo().simplex_iteration_count
        self.context.work.done += 0.5 + max(entries / 4000, pivots * (0.01 + entries / 2e5 / self.blocks**0.5))
        if answer.status is Status.FAILED:
            answer = self._by_primal_simplex()
        if answer.status is Status.FAILED:
            answer = solve_conic(self._core(), self.context)
            if answer.status is not Status.INFEASIBLE:  # an empty LP goes to Clarabel whenever HiGHS has no certificate
                self.context.troubles.add("HiGHS failed on a subproblem, which went to Clarabel instead")
            return answer
        if answer.status is Status.INFEASIBLE and not self._is_certified():
            return solve_conic(self._core(), self.context)
        if answer.status is Status.OPTIMAL and not (self.whole and self.highs.getInfo().max_dual_infeasibility == 0):
            # A reduced cost within the tolerance, or a coefficient that was dropped, adds up over a long way.
            bound = proven_bound(self._core(), answer.z, answer.row_duals, answer.cone_duals)
            return answer._replace(bound=min(bound, answer.value))
        return answer

    def _by_primal_simplex(self) -> Answer:
        """From scratch. The dual simplex fails from a bad basis, and on an empty LP in which few columns cost."""
        require(self.highs.clearSolver(), "to start afresh")
        self.highs.setOptionValue("simplex_strategy", _PRIMAL)
        try:
            return self._attempt()
        finally:
            self.highs.setOptionValue("simplex_strategy", self.options.get("simplex_strategy", _DUAL))

    def _is_certified(self) -> bool:
        core = self._core()
        if (core.lower > core.upper + tolerances.SOLVER).any():
            return True
        status, exists, ray = self.highs.getDualRay()
        return status != highspy.HighsStatus.kError and bool(exists) and proves_empty(core, np.array(ray))

    def _solve_mixed(self, nodes: int | None) -> Answer:
        """A MILP has no certificate. Presolve is where HiGHS errs, so what it calls empty is solved again without."""
        answer = self._branch(nodes)
        if answer.status is Status.FAILED or (answer.status is Status.INFEASIBLE and self.doubting):
            answer = self._branch(nodes, presolve="off")
        if answer.status is Status.INFEASIBLE and self.doubting:  # a tree says nothing if its root was misjudged
            root = Highs(self._core().with_cost(np.zeros(self.highs.getNumCol())), self.context).solve()
            return answer if root.found or root.status is Status.INFEASIBLE else Answer(Status.FAILED)
        return answer

    @property
    def node_work(self) -> float:
        return float(0.8 + (self.highs.getNumRow() / 750) ** 2 + self.highs.getNumNz() / 8000)

    def _branch(self, nodes: int | None, **options: Any) -> Answer:
        if not self.fresh:  # releases differ in whether a MILP's time limit counts earlier runs, so there are none
            model, self.highs = self.highs.getModel(), new_highs(**self.options | options)
            require(self.highs.passModel(model), "its own model")
        work, node = self.context.work, self.node_work
        work.done += _ROOT * node  # counted first, so that a MILP whose root would take all the work is not begun
        nodes = int(max(min(nodes or highspy.kHighsIInf, work.left / node + 1), 1))
        require(self.highs.setOptionValue("mip_max_nodes", nodes), "a limit on nodes")
        if self.context.rough:
            for name, value in (BRISK | {"mip_rel_gap": _ROUGH_GAP}).items():
                self.highs.setOptionValue(name, value)
        if self.start is not None:
            columns = np.flatnonzero(self.given.integer[: len(self.start)]).astype(np.int32)
            require(self.highs.setSolution(len(columns), columns, np.round(self.start[columns])), "a start")
        self.fresh, pressed = False, list[int]()
        with _interruptible(self.highs, pressed):
            answer = self._attempt()
        info, pivot = self.highs.getInfo(), 0.04 + self.highs.getNumRow() / 15_000  # with its share of the cuts
        work.done += max(node * info.mip_node_count, pivot * info.simplex_iteration_count, 0)
        if pressed:
            raise Interrupted(answer)
        return answer

    def incumbents(self) -> list[Array]:
        """All that the last MILP had, if it was asked to save them."""
        return [np.array(each.col_value) for each in self.highs.getSavedMipSolutions()]

    def _attempt(self) -> Answer:
        status = run(self.highs, self.context)
        if status == _MODEL.kInfeasible:
            return INFEASIBLE
        if status in (_MODEL.kUnbounded, _MODEL.kUnboundedOrInfeasible):
            return Answer(Status.UNBOUNDED)
        if status == _MODEL.kModelEmpty:
            return solve_conic(self._core(), self.context)
        solution = self.highs.getSolution()
        value = self.highs.getObjectiveValue()
        if self.mixed and status in (_MODEL.kOptimal, _MODEL.kTimeLimit, _MODEL.kSolutionLimit, _MODEL.kInterrupt):
            bound = self.highs.getInfo().mip_dual_bound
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
        """The model as it now is, without integrality."""
        require(self.highs.ensureColwise(), "to return its model")
        lp = self.highs.getLp()
        cells = (lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_)
        matrix = sp.csc_array(cells, shape=(lp.num_row_, lp.num_col_), dtype=float)
        if not self.whole:
            given = self.given.rows
            dropped = np.where(np.abs(given.values) <= _SMALLEST, given.values, 0.0)
            matrix = matrix + sp.csc_array((dropped, (given.owners, given.columns)), shape=matrix.shape)
        rows = Rows.of(np.arange(lp.num_col_), matrix, np.array(lp.row_lower_), np.array(lp.row_upper_))
        cost, lower, upper = np.array(lp.col_cost_), np.array(lp.col_lower_), np.array(lp.col_upper_)
        return Core(
            cost, None, self.constant, lower, upper, np.zeros(len(cost), dtype=bool), rows, None, np.zeros(0), ()
        )
