import dataclasses
import pickle
import warnings
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from reference import np_var, plain_cvar, portfolio, returns, weights

import cvxvar as cv
from cvxvar.runtime.run import Run

pytestmark = pytest.mark.oldest

DATA = returns(300, 12)


def cvar_portfolio(data, alpha=0.05, probs=None):
    w = cp.Variable(data.shape[1], nonneg=True)
    best = cp.Problem(cp.Maximize(plain_cvar(data @ w, alpha, probs)), [cp.sum(w) == 1]).solve(solver=cp.CLARABEL)
    return best, w.value


def test_the_method_sets_everything_as_cvxpy_would():
    problem, w = portfolio(DATA)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        value = problem.solve(method="cvxvar", prove=False)
    result = problem.solver_stats.extra_stats
    assert (result.status, problem.status) == ("feasible", "optimal_inaccurate")
    assert value == problem.value == result.value == pytest.approx(np_var(DATA @ w.value, 0.05), abs=1e-15)
    assert result.value < result.bound and result.gap == pytest.approx((result.bound - value) / abs(value))
    assert result.beyond[0].scenarios.tolist() == np.flatnonzero(DATA @ w.value < value - 1e-9).tolist()
    assert "feasible" in str(result) and "var(<300x12> @ " in str(result) and "prove" in result.message
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.value = 0


def test_statuses_without_a_point():
    problem, w = portfolio(DATA[:40, :3], floor=1.0)
    w.value = np.ones(3) / 3
    assert (cv.solve(problem).status, problem.status, w.value) == ("infeasible", "infeasible", None)
    x = cp.Variable(nonneg=True)
    problem = cp.Problem(cp.Maximize(cv.var(np.arange(-1.0, 19) * x, 0.2)))
    assert (cv.solve(problem).status, problem.value, x.value) == ("unbounded", np.inf, None)


def test_the_seed_fixes_the_answer_and_spares_the_global_generator():
    state = np.random.get_state()[1].copy()
    answers = []
    for _ in range(2):
        problem, w = portfolio(returns(600, 30))
        cv.solve(problem, seed=3, restarts=6)
        answers.append(w.value)
    assert np.array_equal(*answers) and np.array_equal(np.random.get_state()[1], state)


@pytest.mark.parametrize("algorithm", ["auto", "cvar", "dca", "gncp", "larsen", "smooth"])
def test_the_answer_is_no_worse_than_a_feasible_start(algorithm):
    problem, _ = portfolio(DATA)
    start = cv.solve(problem).value
    assert cv.solve(problem, algorithm=algorithm, warm_start=True, restarts=1).value >= start - 1e-12


def test_verbose_prints_a_line_per_improvement(capsys):
    cv.solve(portfolio(DATA)[0])
    assert capsys.readouterr().out == ""
    result = cv.solve(portfolio(DATA)[0], verbose=True)
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) > 2 and all(word in lines[-1] for word in (f"{result.value:.7g}", "bound", "gap"))


def test_ctrl_c_returns_the_best_point_so_far(monkeypatch):
    def interrupt(run):
        if len(run.incumbents) > 1:
            raise KeyboardInterrupt

    monkeypatch.setattr(Run, "check", interrupt)
    problem, w = portfolio(DATA)
    result = cv.solve(problem)
    assert result.status == "feasible" and "Ctrl-C" in result.message
    assert result.value == pytest.approx(np_var(DATA @ w.value, 0.05))


@pytest.mark.parametrize("algorithm", ["auto", "dca", "gncp", "larsen", "smooth", "bnb"])
def test_a_time_limit_that_has_passed_claims_nothing(algorithm):
    result = cv.solve(portfolio(DATA, floor=-0.012)[0], algorithm=algorithm, time_limit=1e-6)
    assert result.status == "unknown" and "time limit" in result.message


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("algorithm", ["auto", "dca", "larsen", "gncp", "smooth"])
def test_each_algorithm_beats_the_cvar_portfolio_and_keeps_a_history(algorithm, weighted):
    probs = weights(300) if weighted else None
    problem, w = portfolio(DATA, probs=probs)
    if algorithm == "smooth" and weighted:
        with pytest.raises(cv.ModelError, match="gncp"):
            cv.solve(problem, algorithm=algorithm)
        return
    result = cv.solve(problem, algorithm=algorithm)
    assert result.value == pytest.approx(np_var(DATA @ w.value, 0.05, probs))
    assert result.value > np_var(DATA @ cvar_portfolio(DATA, probs=probs)[1], 0.05, probs) + 1e-5
    assert result.algorithm == algorithm and len(result.history) > 2
    assert np.all(np.diff([entry.time for entry in result.history]) >= 0)
    assert (result.history[-1].value, result.history[-1].violation) == (pytest.approx(result.value), 0)


def test_the_cvar_algorithm_is_the_restriction():
    floor = 1.1 * cvar_portfolio(DATA)[0]
    problem, w = portfolio(DATA, floor=floor)
    plain = cp.Problem(problem.objective, [cp.sum(w) == 1, plain_cvar(DATA @ w, 0.05) >= floor])
    assert cv.solve(problem, algorithm="cvar").value == pytest.approx(plain.solve(solver=cp.CLARABEL), rel=1e-5)


@pytest.mark.parametrize(("algorithm", "reach"), [("auto", 1.001), ("dca", 1.001), ("gncp", 1.15), ("larsen", 1.2)])
def test_a_floor_where_the_cvar_restriction_is_infeasible(algorithm, reach):
    floor = reach * cv.solve(portfolio(DATA)[0]).value
    problem, w = portfolio(DATA, floor=floor)
    assert cv.solve(problem, algorithm="cvar").status == "unknown" and floor > cvar_portfolio(DATA)[0]
    assert cv.solve(problem, algorithm=algorithm).status in ("feasible", "optimal")
    assert np_var(DATA @ w.value, 0.05) >= floor - 1e-9


def dca_from(start, data, alpha, **settings):
    problem, w = portfolio(data, alpha)
    w.value = np.array(start)
    return cv.solve(problem, algorithm="dca", warm_start=True, restarts=1, **settings)


@pytest.mark.parametrize("seed", range(10))
def test_the_hybrid_step_leaves_a_kink_of_var_however_its_tie_is_broken(seed):
    """Two scenarios tie at the start, and one may be dropped. Only dropping the steeper one lets the point move."""
    rng = np.random.default_rng(seed)
    steep, gentle = np.array([-1.0, 0.0]) * rng.uniform(2, 3), np.array([1.0, 0.0]) * rng.uniform(0.5, 1)
    data = rng.uniform(5, 6, (10, 2))
    stalled = 0
    for pair in ((steep, gentle), (gentle, steep)):  # whichever the plain step drops, it is wrong in one order
        data[:2] = pair
        assert dca_from([0.0, 1.0], data, 0.2).value == pytest.approx(gentle[0])
        stalled += dca_from([0.0, 1.0], data, 0.2, hybrid=False).value < gentle[0] / 2
    assert stalled >= 1


def test_the_hybrid_step_gains_on_simplified_dca_over_many_samples():
    samples, equal = [returns(60, 6, seed) for seed in range(25)], np.full(6, 1 / 6)
    gains = np.array([dca_from(equal, x, 0.1).value - dca_from(equal, x, 0.1, hybrid=False).value for x in samples])
    assert gains.min() > -1e-7 and np.sum(gains > 1e-6) >= 3
    capped = [dca_from(equal, np.tile(x, (3, 1)), 0.1, max_vertices=1).message for x in samples[:5]]
    assert any("max_vertices=1" in message for message in capped)


def test_an_algorithm_of_your_own_is_verified_and_reported():
    def restriction_then_polish(model, run, *, polish=False):
        cv.extend.begin(model, run)
        z = cv.extend.cvar_start(model, run)
        run.offer(10 * z)  # outside the budget, so it must be ignored
        if polish:
            cv.extend.finish(model, run, z)

    problem, w = portfolio(DATA)
    rough = cv.solve(problem, algorithm=restriction_then_polish)
    assert rough.algorithm == "restriction_then_polish" and w.value == pytest.approx(cvar_portfolio(DATA)[1], abs=1e-4)
    assert cv.solve(problem, algorithm=restriction_then_polish, polish=True).value > rough.value


def test_a_result_that_release_0_1_0_pickled_still_loads():
    pytest.importorskip("numpy._core", reason="the file holds arrays of NumPy 2, which NumPy 1.24 cannot read")
    result = pickle.loads((Path(__file__).parent / "result-0.1.0.pickle").read_bytes())
    assert (result.status, result.value, result.forecasts) == ("optimal", 0.5, ())
    assert result.beyond[0].scenarios.tolist() == [2] and result.history[-1].value == 0.5
    assert "1 of the scenarios for var" in str(result) and "<table>" in result._repr_html_()


def test_a_result_that_release_0_2_0_pickled_still_loads():
    pytest.importorskip("numpy._core", reason="the file holds arrays of NumPy 2, which NumPy 1.24 cannot read")
    result = pickle.loads((Path(__file__).parent / "result-0.2.0.pickle").read_bytes())
    assert (result.status, round(result.value, 5), result.forecasts[0].smoothing) == ("feasible", -0.04451, 0.65)
    assert len(result.beyond[0].scenarios) == 11 and result.history and "on new data" in str(result)


def test_smoothing_by_splines_with_integers_and_cuts():
    data, x = 100 * returns(10, 3), cp.Variable(3, integer=True)
    rules = [x >= 0, cp.sum(x) == 3, cv.var(cp.abs(data @ x), 0.85) <= 9]
    problem = cp.Problem(cp.Minimize(cv.gini(data @ x)), rules)
    assert cv.solve(problem).value - 1e-7 <= cv.solve(problem, algorithm="smooth").value < np.inf


def test_a_notebook_shows_a_result_with_its_text_escaped():
    w = cp.Variable(2, nonneg=True, name="<w>")
    html = cv.solve(cp.Problem(cp.Maximize(cv.var(np.eye(2) @ w, 0.4)), [cp.sum(w) == 1]))._repr_html_()
    assert "&lt;w&gt;" in html and "<w>" not in html and ">optimal<" in html
