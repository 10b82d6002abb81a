import multiprocessing
import os
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
from reference import np_var, portfolio, returns

import cvxvar as cv
from cvxvar.heuristics.dense import engine
from cvxvar.runtime import cores
from cvxvar.runtime.executors import Shared

pytestmark = pytest.mark.oldest

DATA = returns(400, 16)


def answer(floor=None, quadratic=False, **options):
    problem, w = portfolio(DATA, floor=floor)
    if quadratic:
        problem = cp.Problem(cp.Maximize(problem.objective.expr - 0.002 * cp.norm(w)), problem.constraints)
    cv.solve(problem, **options)
    return w.value


@pytest.mark.parametrize("model", [{}, {"floor": -0.013}, {"floor": -0.013, "quadratic": True}, {"restarts": 100}])
def test_any_number_of_threads_gives_the_same_answer(model):
    alone = answer(threads=1, **model)
    for threads in (2, 5, None):
        assert np.array_equal(answer(threads=threads, **model), alone)


@pytest.mark.parametrize("threads", [1, 2, 3])
def test_no_more_threads_work_than_were_asked_for_and_none_stays(threads, monkeypatch):
    seen, run_batch = set(), engine.run_batch
    monkeypatch.setattr(engine, "run_batch", lambda *args: seen.add(threading.get_ident()) or run_batch(*args))
    answer(threads=threads, restarts=200)
    assert min(threads, 2) <= len(seen | {threading.get_ident()}) <= threads
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("cvxvar_")]


@pytest.mark.parametrize("threads", [0, -1, 1.5, "2", True])
def test_a_bad_number_of_threads(threads):
    with pytest.raises(cv.OptionError, match="threads must be a whole number"):
        answer(threads=threads)


def test_the_default_follows_omp_num_threads_and_is_one_in_a_worker(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "6")
    assert (cores.thread_count(None), cores.thread_count(2)) == (6, 2)
    with ThreadPoolExecutor(1) as pool:
        assert dict(Shared(None, pool).map(lambda data, job: cores.thread_count(None), [0])) == {0: 1}


def test_solves_side_by_side_share_the_cores(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "6")
    together = threading.Barrier(3)

    def count(_):
        with cores.solving():
            together.wait(60)
            threads = cores.thread_count(None)
            together.wait(60)
        return threads

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(count, range(3))) == [2, 2, 2]


@pytest.mark.parametrize(("busy", "threads"), [(0, 8), (5, 3), (20, 1)])
def test_a_child_process_takes_only_idle_cores(busy, threads, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(multiprocessing, "parent_process", object)
    monkeypatch.setattr(cores, "_usable_cores", lambda: 8)
    monkeypatch.setattr(cores, "_words", lambda path: ["0", "0", "0", f"{busy + 1}/300", "1"])
    assert cores.thread_count(None) == threads


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_fork_after_a_threaded_solve_can_solve_on_threads():
    here = answer(threads=2)
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        assert np.array_equal(pool.submit(answer, threads=2).result(120), here)


@pytest.mark.parametrize("threads", [1, 3])
def test_ctrl_c_in_the_search_stops_all_threads_and_keeps_the_best_point(threads, monkeypatch):
    def interrupt(self, outcome, gain):
        raise KeyboardInterrupt

    monkeypatch.setattr(engine.Elite, "admit", interrupt)
    problem, w = portfolio(DATA)
    result = cv.solve(problem, threads=threads, restarts=10**6)
    assert "Ctrl-C" in result.message and result.value == pytest.approx(np_var(DATA @ w.value, 0.05))


def test_a_time_limit_ends_an_endless_search():
    result = cv.solve(portfolio(DATA)[0], restarts=10**9, time_limit=0.5)
    assert "time limit" in result.message


def test_a_time_limit_does_not_wait_for_the_compiler(monkeypatch):
    monkeypatch.setattr(engine, "is_loaded", lambda seconds, group: threading.Event().wait(seconds))
    result = cv.solve(portfolio(DATA)[0], time_limit=1)
    assert result.status == "feasible" and "compiled" in result.message
