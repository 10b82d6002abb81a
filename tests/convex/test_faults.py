import copy
import gc
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
from reference import np_var, portfolio, returns

import cvxvar as cv
from cvxvar.convex import highs, interior
from cvxvar.model.answer import Answer, Status

DATA = returns(80, 4)


def fail_highs(monkeypatch, when):
    attempt, calls = highs.Highs._attempt, count()
    monkeypatch.setattr(highs.Highs, "_attempt", lambda s: Answer(Status.FAILED) if when(next(calls)) else attempt(s))


def fail_clarabel(monkeypatch, when):
    run, calls = interior._run, count()
    failure = SimpleNamespace(status="NumericalError", x=[], r_prim=1.0)
    monkeypatch.setattr(interior, "_run", lambda *args: failure if when(next(calls)) else run(*args))


@pytest.mark.parametrize("every", [1, 3])
def test_what_highs_fails_on_is_retried_or_goes_to_clarabel(every, monkeypatch):
    clean = cv.solve(portfolio(DATA)[0])
    fail_highs(monkeypatch, lambda call: call % every == 0)
    result = cv.solve(portfolio(DATA)[0])
    assert result.value == pytest.approx(clean.value, rel=2e-4) and ("Clarabel" in result.message) == (every == 1)


def test_clarabel_is_retried_with_other_settings(monkeypatch):
    w = cp.Variable(4, nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(w)), [cp.sum(w) == 1, cv.var(DATA @ w, 0.05) >= -0.016])
    clean = cv.solve(problem)
    fail_clarabel(monkeypatch, lambda call: call % 3 == 0)
    assert cv.solve(problem).value == pytest.approx(clean.value, rel=2e-4) and np.isfinite(clean.value)


@pytest.mark.parametrize("algorithm", ["auto", "bnb", "dca", "gncp", "larsen", "smooth", "conical"])
@pytest.mark.parametrize("after", [0, 3, 10])
def test_when_both_solvers_fail_the_best_checked_point_comes_back(algorithm, after, monkeypatch):
    problem, w = portfolio(DATA)
    optimum = cv.solve(problem).value
    fail_highs(monkeypatch, lambda call: call >= after)
    fail_clarabel(monkeypatch, lambda call: call >= after)
    result = cv.solve(problem, algorithm=algorithm)
    assert result.bound >= optimum - 1e-9
    if result.status == "unknown":
        assert after == 0 and w.value is None and "failed" in result.message
    else:
        assert result.value == pytest.approx(np_var(DATA @ w.value, 0.05)) and w.value.sum() == pytest.approx(1)


def test_a_wrong_point_from_a_solver_is_not_returned(monkeypatch):
    attempt = highs.Highs._attempt
    monkeypatch.setattr(highs.Highs, "_attempt", lambda self: (answer := attempt(self))._replace(z=1.01 * answer.z))
    w = cp.Variable(4, nonneg=True)
    result = cv.solve(cp.Problem(cp.Maximize(DATA.mean(0) @ w), [cp.sum(w) == 1]))
    assert result.status == "unknown" and w.value is None


def test_solves_in_several_threads():
    def solve(seed):
        return cv.solve(portfolio(returns(200, 10, seed))[0]).value

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(solve, range(8))) == [solve(seed) for seed in range(8)]


def test_a_solve_between_the_users_own_highs_solves():
    x = cp.Variable(2, integer=True)
    own = cp.Problem(cp.Maximize(cp.sum(x)), [x <= 2.5])
    assert own.solve(solver=cp.HIGHS) == 4
    assert cv.solve(portfolio(DATA)[0], algorithm="bnb").status == "optimal"
    assert own.solve(solver=cp.HIGHS) == 4


@pytest.mark.parametrize("solved", [False, True])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda problem: pickle.loads(pickle.dumps(problem))])
def test_a_copied_problem(clone, solved):
    def build():
        w, ball = cp.Variable(4, nonneg=True), cv.KantorovichBall(DATA, 1e-4)
        limits = [cp.sum(w) == 1, cv.cvar(DATA @ w, 0.1) >= -1, cv.prob(DATA @ w >= -0.03) >= 0.9, ball.mean(w) >= -1]
        return cp.Problem(cp.Maximize(cv.var(DATA @ w, 0.05)), limits)

    problem = build()
    if solved:
        cv.solve(problem)
    twin = clone(problem)
    assert cv.solve(twin).value == pytest.approx(cv.solve(build()).value) == twin.objective.value


@pytest.mark.slow
def test_many_solves_do_not_grow_memory():
    w, floor = cp.Variable(3, nonneg=True), cp.Parameter()
    data = returns(20, 3)
    problem = cp.Problem(cp.Maximize(data.mean(0) @ w), [cp.sum(w) == 1, cv.var(data @ w, 0.1) >= floor])

    def memory_after(solves):
        for floor.value in np.linspace(-0.05, -0.02, solves):
            cv.solve(problem)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        before = memory_after(30)
        assert memory_after(250) - before < 50_000
    finally:
        tracemalloc.stop()
