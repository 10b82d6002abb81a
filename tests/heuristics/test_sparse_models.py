"""Models with states, networks, set-ups and recourse, against plain MILPs and NumPy."""

import io
import time

import cvxpy as cp
import numpy as np
import pytest
from reference import np_var, plain_cvar, portfolio, returns

import cvxvar as cv
from cvxvar.heuristics.table import heuristic_for
from cvxvar.lowering.lowered import lower
from cvxvar.model.stages import stages_of
from cvxvar.runtime import progress


def chance(excess, dropped):
    return [cv.prob(excess <= 0) >= 1 - dropped / excess.shape[0]]


def big_m(excess, dropped):
    off = cp.Variable((excess.shape[0], 1), boolean=True)
    return [excess <= 300 * off @ np.ones((1, excess.shape[1])), cp.sum(off) <= dropped]


def best(build):
    problem = build(big_m)
    problem.solve(solver="HIGHS", mip_rel_gap=1e-7)
    assert problem.status == "optimal"
    return problem.value


def method(problem):
    return heuristic_for(lower(problem).model).name


def plan(seed, setups):
    need = np.random.default_rng(seed).gamma(4, 2, (40, 8)).cumsum(axis=1)

    def build(within):
        make, on = cp.Variable(8, nonneg=True), cp.Variable(8, boolean=setups, bounds=None if setups else [0, 1])
        stock = cp.reshape(cp.cumsum(make), (1, 8), order="C")
        return cp.Problem(cp.Minimize(cp.sum(stock) + 30 * cp.sum(on)), [make <= 60 * on, *within(need - stock, 4)])

    return build


@pytest.mark.oldest
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("setups", [False, True])
def test_the_sparse_search_alone_comes_near_the_optimum_of_a_plan(seed, setups, monkeypatch):
    monkeypatch.setattr("cvxvar.heuristics.dense.pieces._PIECES", 0)
    monkeypatch.setattr("cvxvar.algorithms.scheduler.Scheduler.searches_by_milp", False)
    problem, optimum = plan(seed, setups)(chance), best(plan(seed, setups))
    assert method(problem) == "sparse search"
    assert optimum * (1 - 1e-6) <= cv.solve(problem, prove=False, seed=seed).value <= optimum * 1.05


@pytest.mark.oldest
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_plan_with_set_ups_is_proven(seed):
    result = cv.solve(plan(seed, True)(chance))
    assert result.status == "optimal" and result.value == pytest.approx(best(plan(seed, True)), rel=1e-4)


def depots(seed, whole=False, priced=True, least=0.0):
    """With `least`, that share of the demand must be met in every scenario, so that not every stock has a recourse."""
    rng = np.random.default_rng(seed)
    demand, prices = rng.gamma(4, 2, (30, 4)), rng.uniform(1, 2, 3)
    leaving, arriving = np.repeat(np.eye(3), 4, axis=0), np.tile(np.eye(4), (3, 1)) * rng.uniform(0.5, 1, (12, 1))

    def build(within):
        stock, sent, spent = cp.Variable((1, 3), integer=whole), cp.Variable((30, 12), nonneg=True), cp.Variable()
        rules = [stock >= 0, stock <= 40, sent @ leaving <= 4 * stock, sent @ arriving >= least * demand]
        rules += [cp.sum(stock @ prices) <= spent, *within(demand - sent @ arriving, 3)]
        return cp.Problem(cp.Minimize(cp.sum(stock @ prices) if priced else spent), rules)

    return build


@pytest.mark.oldest
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("options", [{}, {"priced": False}, {"least": 0.8}])
@pytest.mark.parametrize("whole", [False, True])
def test_recourse_is_searched_on_its_first_stage(seed, options, whole):
    build = depots(seed, whole, **options)
    problem, optimum = build(chance), best(build)
    stages = stages_of(lower(problem).model)
    assert np.bincount(stages.columns[stages.columns >= 0]).min() >= 12 and method(problem) == "Benders cuts"
    result = cv.solve(problem, prove=False)
    assert result.value == pytest.approx(optimum, rel=2e-3) and result.bound <= optimum * (1 + 1e-6)
    assert result.status == "optimal" or not whole


def test_scenarios_that_a_row_ties_together_are_no_second_stages():
    problem = depots(0)(chance)
    sent = next(variable for variable in problem.variables() if variable.shape == (30, 12))
    tied = cp.Problem(problem.objective, [*problem.constraints, cp.sum(sent) <= 2000])
    assert stages_of(lower(tied).model) is None


@pytest.mark.parametrize("seed", range(3))
def test_limits_enter_when_they_are_violated(seed):
    rng = np.random.default_rng(seed)
    uses, room = rng.uniform(0.5, 1.5, (20, 20, 4)), np.append([10, 10, 11], rng.uniform(12, 40, 17))

    def build(within):
        x = cp.Variable(4, bounds=[0, 10])
        limits = (within(cp.reshape(use @ x - most, (20, 1), order="C"), 2) for use, most in zip(uses, room))
        return cp.Problem(cp.Maximize([1, 1.1, 1.2, 1.3] @ x), [cp.sum(x) <= 11, *(c for each in limits for c in each)])

    assert method(problem := build(chance)) == "terms on demand"
    assert cv.solve(problem, prove=False).value == pytest.approx(best(build), rel=5e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_start_at_which_all_scenarios_tie_is_left(seed):
    rng = np.random.default_rng(seed)
    good, bad = rng.normal(size=(300, 4)), rng.normal(1.5, 1, (250, 4))
    good[:12] += 10  # which make the filter that flags nothing the best under CVaR
    w, offset = cp.Variable(4), cp.Variable()
    loss = cp.sum(cp.pos(1 - bad @ w - offset)) / 250 + 0.01 * cp.sum_squares(w)
    restricted = cp.Problem(cp.Minimize(loss), [plain_cvar(-good @ w - offset, 0.05) >= 0])
    assert restricted.solve(solver="CLARABEL") == pytest.approx(1, abs=1e-5)
    scores = good.sum(axis=1), bad.sum(axis=1)
    margins = scores[1] - np_var(scores[0], 0.95)
    plain = min(np.maximum(1 - k * margins, 0).mean() + 0.04 * k**2 for k in np.arange(0, 2, 0.1))
    problem = cp.Problem(cp.Minimize(loss), [cv.var(good @ w + offset, 0.95) <= 0])
    assert cv.solve(problem, prove=False).value <= plain < 0.95


@pytest.mark.parametrize("total", [cp.norm1, lambda x: cp.sum(cp.abs(x)), lambda x: np.arange(300) / 150 @ cp.pos(x)])
def test_a_long_hinge_sum_adds_no_columns_and_keeps_its_value_and_price(total):
    data, w = returns(300, 4), cp.Variable(4, nonneg=True)
    w.value = np.full(4, 0.25)
    limit = total(0.001 - data @ w) <= float(total(0.001 - data @ w).value)
    value = cp.Problem(cp.Maximize(data.mean(0) @ w), [cp.sum(w) == 1, limit]).solve()
    price = limit.dual_value
    problem = cp.Problem(cp.Maximize(cv.mean(data @ w)), [cp.sum(w) == 1, limit])
    assert cv.solve(problem).value == pytest.approx(value, rel=1e-5) and lower(problem).model.core.size < 20
    assert limit.dual_value == pytest.approx(price, rel=1e-2, abs=1e-8)


@pytest.mark.parametrize("seed", range(2))
def test_norms_as_cones_give_the_smallest_circle_around_all_but_two_points(seed):
    points, centre = np.random.default_rng(seed).normal(size=(9, 2)), cp.Variable((1, 2))
    radii, pull = cp.norm(points - centre, axis=1), 0.1 * cp.sum_squares(centre)
    kept = (np.delete(np.arange(9), [i, j]) for i in range(9) for j in range(i))
    optimum = min(cp.Problem(cp.Minimize(cp.max(radii[each]) + pull)).solve() for each in kept)
    result = cv.solve(cp.Problem(cp.Minimize(cv.var(radii, 7 / 9) + pull)), algorithm="bnb")
    assert result.status == "optimal" and result.value == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_cluster_of_bad_data_does_not_hold_a_fit(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(0, 10, (500, 8))
    y = X.sum(1) + rng.normal(0, 1, 500)
    X[:100, 0] += 1000
    y[100:200] += 1000
    b = cp.Variable(8)
    result = cv.solve(cp.Problem(cp.Minimize(cv.var(cp.abs(y - X @ b), 0.6))), seed=seed, prove=False)
    assert result.value <= np_var(np.abs(y - X.sum(1)), 0.6)


def test_variables_that_a_network_ties_get_their_own_sizes():
    rng = np.random.default_rng(0)
    lines = np.eye(30) - np.roll(np.eye(30), 1, axis=1)
    power, angle = cp.Variable(30, nonneg=True), cp.Variable(30)
    rules = [2000 * lines.T @ lines @ angle == power - rng.uniform(20, 90, 30), angle[0] == 0]
    lowered = lower(cp.Problem(cp.Minimize(cp.sum_squares(power)), rules))
    assert 5 < np.median(lowered.size_of(power)) < 500


@pytest.mark.parametrize("verbose", [False, True])
def test_a_long_step_shows_signs_of_life(verbose, monkeypatch, capsys):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    def slow(model, run):
        deadline = time.monotonic() + 20
        while time.monotonic() < deadline and not ("".join(printed) or screen.getvalue()):
            printed.append(capsys.readouterr().out)
            time.sleep(0.01)

    monkeypatch.setattr(progress, "_QUIET", 0.0)
    monkeypatch.setattr("sys.stderr", screen := Terminal())
    printed = []
    cv.solve(portfolio(returns(30, 2))[0], algorithm=slow, verbose=verbose)
    if verbose:
        assert " s" in "".join(printed) and not screen.getvalue()
    else:
        assert screen.getvalue().startswith("\rcvxvar ") and screen.getvalue().endswith(" \r") and not "".join(printed)
