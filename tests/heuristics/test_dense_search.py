"""The default search on models too large to enumerate, against a MILP in plain cvxpy or a planted optimum."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from reference import np_var, portfolio, returns, weights

import cvxvar as cv
from cvxvar.algorithms import auto
from cvxvar.heuristics.dense import blocks, pieces, reduction, subspace

DATA, WIDE = returns(120, 8), returns(70, 60)


class BigM:
    """No outcome here is further than 1 from its quantile."""

    def __init__(self):
        self.rows = []

    def __call__(self, x, alpha, probs=None):
        level, dropped = cp.Variable(), cp.Variable(x.size, boolean=True)
        masses = np.full(x.size, 1 / x.size) if probs is None else probs
        self.rows += [x >= level - dropped, 1e4 * masses @ dropped <= 1e4 * alpha - 1e-3]
        return level


MODELS = {
    "weights": lambda var, w: (var(DATA @ w, 0.04, weights(120)), [w >= 0]),
    "sparse": lambda var, w: (var(sp.csr_array(DATA * (np.abs(DATA) > 0.005)) @ w, 0.04), [w >= 0]),
    "short": lambda var, w: (var(DATA @ w, 0.03), [cp.abs(w) <= 1]),
    "leverage and costs": lambda var, w: (var(DATA @ w - 0.001 * cp.norm1(w - 0.1), 0.03), [cp.norm1(w) <= 1.4]),
    "two terms": lambda var, w: (var(DATA @ w, 0.03), [w >= 0, var(DATA[::2] @ w, 0.02) >= -0.02]),
    "beside worst": lambda var, w: (var(DATA @ w, 0.04), [w >= 0, cv.worst(DATA @ w) >= -0.04]),
    "beside cvar": lambda var, w: (var(DATA @ w, 0.04) + 0.3 * cv.cvar(DATA @ w, 0.2), [w >= 0]),
    "no freedom": lambda var, w: (var(DATA @ w, 0.04), [w == 0.125]),
    "wide with caps": lambda var, w: (var(WIDE @ w, 0.04), [w >= 0, w <= 0.15]),
}


def built(name, var):
    w = cp.Variable(60 if "wide" in name else 8)
    objective, limits = MODELS[name](var, w)
    return cp.Problem(cp.Maximize(objective), [cp.sum(w) == 1, *limits, *getattr(var, "rows", [])])


@pytest.fixture(autouse=True)
def without_proofs(monkeypatch):
    monkeypatch.setattr(auto, "_HOPELESS", 0)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_the_search_alone_comes_near_the_optimum(name):
    best = built(name, BigM()).solve(solver=cp.HIGHS, mip_feasibility_tolerance=1e-9)
    lags = [(best - cv.solve(built(name, cv.var), seed=seed).value) / abs(best) for seed in range(5)]
    assert min(lags) > -2e-4 and np.median(lags) < 2e-3


@pytest.mark.parametrize(
    "cost", [cp.sum_squares, cp.norm, lambda w: -cp.sum(cp.entr(w)), lambda w: cp.sum(cp.power(w, 1.5))]
)
def test_on_a_curved_core_it_comes_near_the_proven_optimum(cost):
    w = cp.Variable(8, nonneg=True)
    problem = cp.Problem(cp.Maximize(cv.var(DATA @ w, 0.02) - 0.003 * cost(w)), [cp.sum(w) == 1])
    proven = cv.solve(problem, algorithm="bnb")
    lags = [(proven.value - cv.solve(problem, seed=seed).value) / abs(proven.value) for seed in range(5)]
    assert proven.status == "optimal" and min(lags) > -2e-4 and np.median(lags) < 2e-3


@pytest.mark.parametrize("part", ["columns", "scenarios"])
def test_on_a_part_of_the_columns_or_scenarios_it_finds_a_planted_pair(part, monkeypatch):
    """Two assets hedge each other but for rare crashes, which keep them out of the CVaR portfolio."""
    if part == "columns":
        monkeypatch.setattr(subspace, "_WIDE", 14)
        monkeypatch.setattr(subspace, "_SHORTLIST", 14)
    else:
        monkeypatch.setattr(reduction, "_LARGEST_TABLE", 1e5)
    data = returns(9000, 20)
    data[:, 1] = 0.004 - data[:, 0]
    data[::50, :2] -= 0.1
    problem, w = portfolio(data)
    assert cv.solve(problem, restarts=200).value == pytest.approx(np_var(data @ w.value, 0.05))
    assert problem.value >= 0.002 - 1e-9


def test_a_joint_event_on_a_part_of_its_pieces(monkeypatch):
    loads, x = np.random.default_rng(0).uniform(0.5, 1.5, (6, 60, 5)), cp.Variable(5, nonneg=True)
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [cv.prob([load @ x <= 1 for load in loads]) >= 0.95])
    best = cv.solve(problem, algorithm="bnb").value
    monkeypatch.setattr(pieces, "_PIECES", 100)
    assert np.median([cv.solve(problem, seed=seed).value for seed in range(5)]) == pytest.approx(best, rel=2e-3)


def test_the_null_space_of_sparse_rows():
    rng = np.random.default_rng(0)
    for _ in range(50):
        matrix = rng.standard_normal((6, 10)) * (rng.random((6, 10)) < rng.uniform(0.1, 0.8))
        matrix[5] = matrix[0] + matrix[1]
        basis = subspace._null_space(sp.csr_array(matrix)).toarray()
        assert np.abs(matrix @ basis).max() < 1e-8
        assert basis.shape[1] == np.linalg.matrix_rank(basis) == 10 - np.linalg.matrix_rank(matrix)


INTEGER_MODELS = {
    "few names": lambda w, on, lots: [w <= 0.6 * on, w >= 0.1 * on, cp.sum(on) <= 3],
    "lots": lambda w, on, lots: [w == lots / 15, lots >= 0],
    "a fixed charge": lambda w, on, lots: [w >= 0, w <= on, on @ np.linspace(1, 2, 8) <= 5],
}


@pytest.mark.parametrize("name", INTEGER_MODELS)
@pytest.mark.slow
def test_with_integers_it_comes_near_the_optimum(name):
    def build(var):
        w, on, lots = cp.Variable(8), cp.Variable(8, boolean=True), cp.Variable(8, integer=True)
        objective = cp.Maximize(var(DATA @ w, 0.04))
        return cp.Problem(objective, [cp.sum(w) == 1, *INTEGER_MODELS[name](w, on, lots), *getattr(var, "rows", [])])

    best = build(BigM()).solve(solver=cp.HIGHS, mip_feasibility_tolerance=1e-9)
    lags = [(best - cv.solve(build(cv.var), seed=seed).value) / abs(best) for seed in range(5)]
    assert min(lags) > -2e-4 and np.median(lags) < 2e-3


@pytest.mark.parametrize("shared", [False, True])
def test_many_terms_by_blocks_do_as_well_as_a_search_of_the_whole(shared, monkeypatch):
    data, many = returns(150, 12), cp.Variable((12, 6), nonneg=True)
    floors = np_var(data.mean(1), 0.05) * np.linspace(0.9, 1.2, 6)
    limits = [cp.sum(many, axis=0) == 1, cp.sum(many, axis=1) <= (1.2 if shared else 6)]
    problem = cp.Problem(
        cp.Maximize(cp.sum(data.mean(0) @ many)), [*limits, cv.var(data @ many, 0.05, axis=0) >= floors]
    )
    by_blocks = cv.solve(problem, threads=1)
    assert len(by_blocks.beyond) == 6 and cv.solve(problem, threads=3).value == by_blocks.value
    assert all(np_var(x, 0.05) >= floor - 1e-9 for x, floor in zip((data @ many.value).T, floors))
    monkeypatch.setattr(blocks, "_FEWEST_COLUMNS", 10**6)
    assert by_blocks.value >= 0.995 * cv.solve(problem).value


def test_generated_columns_give_the_optimum_of_all_columns():
    data, w = returns(40, 900), cp.Variable(900, nonneg=True)
    objective = cp.Maximize(data.mean(0) @ w - 0.01 * cp.sum_squares(w))
    limits = [cp.sum(w) == 1, w <= 0.005, data @ w >= -0.012]
    best = cp.Problem(objective, limits).solve(solver=cp.CLARABEL)
    result = cv.solve(cp.Problem(objective, limits))
    assert result.status == "optimal" and result.value == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("name", ["weights", "beside cvar"])
def test_a_long_time_limit_is_no_worse_than_the_default(name):
    default = cv.solve(built(name, cv.var), seed=3, restarts=2)
    assert (
        cv.solve(built(name, cv.var), seed=3, restarts=2, time_limit=1 + 10 * default.solve_time).value >= default.value
    )
