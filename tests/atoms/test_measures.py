"""The convex measures against their textbook LPs."""

import cvxpy as cp
import numpy as np
import pytest
from reference import np_var, plain_cvar, returns, weights

import cvxvar as cv
from cvxvar.convex.subproblem import Subproblem

pytestmark = pytest.mark.oldest


def gini_lp(x, p):
    i, j = np.triu_indices(x.size, 1)
    return (p[i] * p[j]) @ cp.abs(x[i] - x[j])


def tail_gini_lp(x, p):
    """For probabilities in steps of 1/120, the trapezoid rule on that grid is exact."""
    levels = np.arange(1, 25) / 120
    return 2 / 0.2**2 / 120 * sum(b * plain_cvar(x, b, p) * (0.5 if b == 0.2 else 1) for b in levels)


# Each as a gain: ours, and the textbook's.
MEASURES = {
    "cvar": (lambda x, p: cv.cvar(x, 0.12, p), lambda x, p: plain_cvar(x, 0.12, p)),
    "weighted_cvar": (
        lambda x, p: cv.weighted_cvar(x, [0.1, 0.5], [0.3, 0.9], p),
        lambda x, p: 0.3 * plain_cvar(x, 0.1, p) + 0.9 * plain_cvar(x, 0.5, p),
    ),
    "worst": (cv.worst, lambda x, p: cp.min(x[p > 0])),
    "shortfall": (lambda x, p: -cv.shortfall(x, 0.001, p), lambda x, p: -p @ cp.pos(0.001 - x)),
    "semideviation": (lambda x, p: -cv.semideviation(x, p), lambda x, p: -p @ cp.pos(p @ x - x)),
    "mad": (lambda x, p: -cv.mad(x, p), lambda x, p: -p @ cp.abs(x - p @ x)),
    "gini": (lambda x, p: -cv.gini(x, p), lambda x, p: -gini_lp(x, p)),
    "tail_gini": (lambda x, p: cv.tail_gini(x, 0.2, p), tail_gini_lp),
}


def compare(name, data, probs, form, plain=False):
    mean, count = data.mean(0), len(data)
    ours, textbook = MEASURES[name]

    def build(measure, p, limit=None):
        w = cp.Variable(data.shape[1], nonneg=True)
        gain, limits = measure(data @ w, p), [cp.sum(w) == 1, w <= 0.8]
        if limit is None:
            return cp.Problem(cp.Maximize(gain + 0.5 * mean @ w), limits)
        goal = mean @ w - (0.001 * cp.sum_squares(w - 1) if form == "quadratic" else 0)
        return cp.Problem(cp.Maximize(goal + 0.01 * w[0]), [*limits, gain >= limit])

    full = np.full(count, 1 / count) if probs is None else probs
    limit = None
    if form != "objective":
        w = cp.Variable(data.shape[1], nonneg=True)
        limit = cp.Problem(cp.Maximize(textbook(data @ w, full)), [cp.sum(w) == 1, w <= 0.8]).solve()
        limit -= 0.05 * abs(limit) + 0.0003
    reference, problem = build(textbook, full, limit), build(ours, probs, limit)
    reference.solve(solver=cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    result = cv.solve(problem)
    assert result.status == "optimal"
    assert result.value == pytest.approx(reference.value, abs=2e-8) and result.bound == pytest.approx(
        result.value, abs=2e-8
    )
    for mine, theirs in zip(problem.constraints, reference.constraints):
        assert mine.dual_value == pytest.approx(theirs.dual_value, rel=0.02, abs=2e-5)
    if plain:
        assert problem.solve(solver=cp.CLARABEL) == pytest.approx(reference.value, abs=2e-7)


@pytest.mark.parametrize("name", MEASURES)
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("form", ["objective", "constraint", "quadratic"])
def test_small(name, weighted, form):
    probs = np.random.default_rng(0).multinomial(120, np.full(40, 1 / 40)) / 120 if weighted else None
    compare(name, returns(40, 5), probs, form, plain=True)


@pytest.mark.parametrize("name", [name for name in MEASURES if "gini" not in name])
@pytest.mark.parametrize("form", ["objective", "constraint", "quadratic"])
def test_on_a_band(name, form):
    compare(name, returns(3000, 6, 1), weights(3000), form)


def test_tail_gini_in_plain_cvxpy_with_arbitrary_weights():
    data, w = returns(60, 4), cp.Variable(4, nonneg=True)
    problem = cp.Problem(cp.Maximize(cv.tail_gini(data @ w, 0.3, weights(60))), [cp.sum(w) == 1])
    assert problem.solve() == pytest.approx(problem.solve(method="cvxvar"), rel=1e-5)


def test_several_measures_of_concave_outcomes_on_a_cone():
    data, w = returns(900, 5), cp.Variable(5)
    x = data @ w - 0.001 * cp.norm1(w)
    goal = cv.cvar(x, 0.1) - cv.shortfall(cp.minimum(data @ w, 0.002), 0.004) + cv.mean(x)
    problem = cp.Problem(cp.Maximize(goal), [cp.sum(w) == 1, cp.norm(w) <= 0.47, cv.mad(data @ w) <= 0.02])
    assert problem.solve(method="cvxvar") == pytest.approx(problem.solve(), abs=1e-7)


@pytest.mark.filterwarnings("ignore::cvxvar.LevelWarning")
@pytest.mark.parametrize("measure", [cv.gini, cv.mad, lambda x: -cv.cvar(x, 0.2), lambda x: -cv.worst(x)])
def test_a_measure_pushed_the_wrong_way_is_solved(measure):
    data, w = returns(30, 3), cp.Variable(3, nonneg=True)
    result = cv.solve(cp.Problem(cp.Maximize(measure(data @ w)), [cp.sum(w) == 1]), restarts=12)
    assert result.bound >= result.value
    assert result.value == pytest.approx(max(measure(column).value for column in data.T))


def test_a_cvar_limit_beside_a_var_floor_keeps_the_subproblems_small(monkeypatch):
    data, w, rows, solve = returns(8000, 6), cp.Variable(6, nonneg=True), [], Subproblem.solve

    def spy(self, *args, **kwargs):
        rows.append(len(self.pool.owner))
        return solve(self, *args, **kwargs)

    monkeypatch.setattr(Subproblem, "solve", spy)
    x, equal = data @ w, data.mean(1)
    limits = [cv.var(x, 0.05) >= 0.97 * np_var(equal, 0.05), cv.cvar(x, 0.05) >= 0.98 * cv.cvar(equal, 0.05).value]
    result = cv.solve(cp.Problem(cp.Maximize(cv.mean(x)), [cp.sum(w) == 1, *limits]))
    assert result.status == "feasible" and max(rows) < 1000


def test_a_convex_problem_is_solved_as_it_is_with_duals():
    x, matrix = cp.Variable(3), cp.Variable((2, 2), symmetric=True)
    limits = [
        x >= 0.1,
        cp.sum(x) == 1000,
        cp.norm(x[:2]) <= 400,
        x[0] <= 50,
        matrix >> np.eye(2),
        cp.SOC(x[2], x[:2] + 600),
    ]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - [900, 800, -20]) / 1000 + cp.trace(matrix)), limits)
    value, duals = problem.solve(solver=cp.CLARABEL), [limit.dual_value for limit in limits]
    assert problem.solve(method="cvxvar") == pytest.approx(value, rel=1e-6) and problem.status == cp.OPTIMAL
    for limit, dual in zip(limits[:-1], duals):
        assert limit.dual_value == pytest.approx(dual, abs=1e-3)


def test_convex_statuses():
    x, data = cp.Variable(2), returns(2000, 2)
    assert cv.solve(cp.Problem(cp.Minimize(x[0]), [x[0] >= 1, cp.sum(x) <= 0, x[1] >= 0])).status == "infeasible"
    assert cv.solve(cp.Problem(cp.Minimize(x[0]))).status == "unbounded"
    assert cv.solve(cp.Problem(cp.Maximize(cv.cvar((data + 1) @ x, 0.1)))).status == "unbounded"
    assert cv.solve(cp.Problem(cp.Maximize(x[0]), [cv.gini(data @ x) <= 0.01])).status == "optimal"


def test_special_variables():
    z, d = cp.Variable(2, complex=True), cp.Variable((2, 2), diag=True)
    problem = cp.Problem(cp.Minimize(cp.norm(z - np.array([1 + 2j, 3])) + cp.sum_squares(d - 2)))
    assert problem.solve(method="cvxvar") == pytest.approx(8, abs=1e-5)
    assert z.value == pytest.approx([1 + 2j, 3], abs=1e-5)


def test_the_default_weights_are_those_of_formula_22():
    x = returns(200, 1)[:, 0]
    # The paper's three levels, for which it lists these weights.
    assert cv.weighted_cvar(x, [0.5, 0.1, 0.25]).value == pytest.approx(
        cv.weighted_cvar(x, [0.1, 0.25, 0.5], [0.1, 0.4, 0.5]).value
    )
    assert cv.weighted_cvar(x, np.arange(1, 41) / 200).value == pytest.approx(cv.tail_gini(x, 0.2).value)
    assert cv.weighted_cvar(x, [0.1]).value == pytest.approx(np.sort(x)[:20].mean())
    with pytest.raises(cv.InputError, match="different levels"):
        cv.weighted_cvar(x, [0.1, 0.1])
