"""A solver that never answers, or a clock that the test moves, stands in for a long solve."""

import pickle
import threading
import time
from concurrent.futures import Executor, Future

import cvxpy as cp
import numpy as np
import pytest
from reference import portfolio, returns

import cvxvar as cv
from cvxvar.convex import external, highs, interior
from cvxvar.kernels.loading import is_loaded
from cvxvar.runtime.context import Context

pytestmark = pytest.mark.oldest


@pytest.fixture
def hang():
    """Blocks until the test ends. A solve that waited for it would see the failure."""
    ended = threading.Event()
    yield lambda *args: ended.wait(60) or pytest.fail("the solve waited for a solver past its time limit")
    ended.set()


@pytest.fixture
def clock(monkeypatch):
    """A list whose one entry is the time."""
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    return now


def test_a_named_solver_that_hangs_is_left_behind(hang, monkeypatch):
    monkeypatch.setattr(external, "_solve_with", hang)
    result = cv.solve(portfolio(returns(50, 3))[0], solver=cp.SCS, time_limit=0.2)
    assert result.status == "unknown" and "time limit" in result.message


def test_a_named_solver_is_told_the_time_that_is_left(clock, monkeypatch):
    solver, limits = cp.reductions.solvers.conic_solvers.scs_conif.SCS, []
    solve = solver.solve_via_data

    def slow(self, data, warm_start, verbose, solver_opts, *rest):
        limits.append(solver_opts["time_limit_secs"])
        clock[0] += 40
        return solve(self, data, warm_start, verbose, solver_opts, *rest)

    monkeypatch.setattr(solver, "solve_via_data", slow)
    cv.solve(portfolio(returns(50, 3))[0], solver=cp.SCS, time_limit=100)
    assert limits[:3] == pytest.approx([100, 60, 20], rel=0.05)


def test_a_large_cone_does_not_hold_a_difference_of_convex_solve(hang, monkeypatch):
    monkeypatch.setattr(interior, "_run", hang)
    x = cp.Variable((30, 30), PSD=True)
    result = cv.solve(cp.Problem(cp.Maximize(cp.sum_squares(x)), [cp.trace(x) <= 1]), time_limit=0.5)
    assert result.status == "unknown" and "time limit" in result.message


def test_a_busy_executor_is_not_waited_for():
    class Busy(Executor):
        def submit(self, *args):
            return Future()

    assert is_loaded(120)
    result = cv.solve(portfolio(returns(300, 10))[0], restarts=64, executor=Busy(), time_limit=1)
    assert result.status == "feasible" and "time limit" in result.message


def few_names(data):
    w, on = cp.Variable(data.shape[1], nonneg=True), cp.Variable(data.shape[1], boolean=True)
    return cp.Problem(cp.Maximize(cv.cvar(data @ w, 0.1)), [cp.sum(w) == 1, w <= on, cp.sum(on) <= 2]), w


def test_each_run_of_a_milp_gets_only_the_time_that_is_left(clock, monkeypatch):
    run, limits = highs.run, []

    def slow(solver, context):
        status = run(solver, context)
        if len(solver.getLp().integrality_):
            limits.append(solver.getOptions().time_limit)
            clock[0] += 10
        return status

    monkeypatch.setattr(highs, "run", slow)
    assert cv.solve(few_names(returns(1500, 6))[0], time_limit=1000).status == "optimal"
    assert len(limits) > 1 and np.diff(limits) == pytest.approx(-10, abs=0.01)


def test_a_convex_integer_model_keeps_its_incumbent_at_the_limit(clock, monkeypatch):
    run = highs.run

    def slow(solver, context):
        status = run(solver, context)
        clock[0] += 97 * bool(len(solver.getLp().integrality_))
        return status

    data = returns(1500, 6)
    problem, w = few_names(data)
    best = cv.solve(problem).value
    monkeypatch.setattr(highs, "run", slow)
    result = cv.solve(problem, time_limit=100)
    assert result.status == "feasible" and result.value <= best + 1e-9 <= result.bound + 2e-9
    assert np.count_nonzero(w.value > 1e-9) <= 2 and result.value == pytest.approx(np.sort(data @ w.value)[:150].mean())


def test_work_for_another_machine_carries_a_duration(clock):
    clock[0] = 1e6
    message = pickle.dumps(Context(deadline=1e6 + 5))
    clock[0] = 3.0
    assert pickle.loads(message).remaining() == 5
