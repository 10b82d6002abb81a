"""What a solve leaves behind in its process. Most of these run in a new one, where a crash is seen as such."""

import subprocess
import sys
import threading
import time
from textwrap import dedent

import cvxpy as cp
import pytest
from reference import ROOT, portfolio, returns

import cvxvar as cv
from cvxvar import cvxpy_private
from cvxvar.convex import interior
from cvxvar.runtime import deadline
from cvxvar.runtime.context import Context, OutOfTime

START = "import copy, sys, threading, time, cvxpy as cp, numpy as np, threadpoolctl, cvxvar as cv\n"


def run(code):
    done = subprocess.run([sys.executable, "-c", START + dedent(code)], capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr[-500:]
    return done.stdout.strip()


@pytest.mark.oldest
def test_copies_of_a_solved_problem_solve_here_and_in_plain_cvxpy():
    run("""
        data, w, floor = cv.datasets.jump_diffusion(30, 3), cp.Variable(3), cp.Parameter(value=-0.5)
        problem = cp.Problem(cp.Maximize(cv.mean(data @ w)), [cp.sum(w) == 1, w >= 0, cv.cvar(data @ w, 0.2) >= floor])
        value = cv.solve(problem).value
        assert abs(copy.deepcopy(problem).solve() - value) < 1e-6
        problem.get_problem_data(cp.SCS)  # which leaves canonical forms behind
        twin = copy.deepcopy(problem)
        assert abs(cv.solve(twin).value - value) < 1e-9 and abs(cv.solve(copy.deepcopy(twin)).value - value) < 1e-9
    """)


def test_python_waits_for_a_solver_that_was_left_running():
    code = """
        from cvxvar.runtime.context import Context, OutOfTime
        from cvxvar.runtime.deadline import by_deadline

        try:
            by_deadline(lambda: (threading.main_thread().join(), print("ended")), Context(None, time.monotonic() + 0.5))
        except OutOfTime:
            print("left", end=" ")
    """
    assert run(code) == "left ended"


def test_abandoned_solvers_do_not_pile_up():
    release, started = threading.Event(), []
    try:
        for _ in range(6):
            with pytest.raises(OutOfTime):
                deadline.by_deadline(lambda: (started.append(1), release.wait()), Context(None, time.monotonic() + 0.2))
        assert len(started) <= 2
    finally:
        release.set()
    assert deadline.by_deadline(lambda: 7, Context(None, time.monotonic() + 60)) == 7


def test_a_search_and_a_proof_after_the_main_thread_has_ended():
    code = """
        def late():
            threading.main_thread().join()
            data, w = cv.datasets.jump_diffusion(120, 6), cp.Variable(6, nonneg=True)
            problem = cp.Problem(cp.Maximize(cv.var(data @ w, 0.1)), [cp.sum(w) == 1])
            print(cv.solve(problem, algorithm="bnb", threads=3).status)

        threading.Thread(target=late).start()
    """
    assert run(code) == "optimal"


def test_blas_gets_its_threads_back_and_obeys_the_user_on_any_thread():
    run("""
        from concurrent.futures import ThreadPoolExecutor

        def counts():
            return {each["num_threads"] for each in threadpoolctl.threadpool_info() if each["user_api"] == "blas"}

        def solve(algorithm="auto"):
            cv.solve(cp.Problem(cp.Minimize(cp.Variable(nonneg=True))), algorithm=algorithm)

        def limited(count):
            with threadpoolctl.threadpool_limits(count, "blas"):
                inside = counts()
                solve()
                assert counts() == inside
            return inside

        with ThreadPoolExecutor(1) as pool:
            pool.submit(threadpoolctl.threadpool_limits, 2, "blas")
        before, pool, seen = counts(), ThreadPoolExecutor(2), []
        inside, over = threading.Event(), threading.Event()
        later = []

        def first(model, run):  # it begins first and ends first, so that the other must put the threads back
            later.append(pool.submit(solve, lambda model, run: (inside.set(), over.wait(60), seen.append(counts()))))
            inside.wait(60)

        solve(first), over.set(), later[0].result()
        assert seen == [{1}] and counts() == before
        assert pool.submit(limited, 1).result() == limited(1) == {1} and counts() == before
    """)


def test_a_panic_in_clarabel_is_a_failed_subproblem(monkeypatch):
    def panic(*args):
        raise type("PanicException", (BaseException,), {})("Eigval error")

    monkeypatch.setattr(interior.clarabel, "DefaultSolver", panic)
    result = cv.solve(cp.Problem(cp.Minimize(cp.norm(cp.Variable(2) - 1))))
    assert result.status == "unknown" and "a panic" in result.message


def test_a_limit_among_the_options_of_highs_stops_the_solve():
    result = cv.solve(portfolio(returns(200, 6))[0], solver="HIGHS", solver_opts={"time_limit": 1e-9})
    assert "time limit of the named solver" in result.message


def test_a_private_name_that_is_gone_is_an_error_that_names_the_tested_releases(monkeypatch):
    monkeypatch.setattr(cvxpy_private, "ID_COUNTER", object())
    with pytest.raises(ImportError, match=r"tested with cvxpy 1\.6 to"):
        cv.solve(portfolio(returns(10, 2))[0])


def test_only_two_modules_know_private_names():
    private = "numba.core", "_nrt", "cvxpy.lin_ops", "cvxpy.reductions", "._grad", "._domain", "._status", "NonPos"
    users = {path.name for path in (ROOT / "cvxvar").rglob("*.py") if any(name in path.read_text() for name in private)}
    assert users == {"cvxpy_private.py", "numba_private.py"}
