"""Ratios against a grid on the simplex of three assets, or against the change of variables done by hand."""

import cvxpy as cp
import numpy as np
import pytest
from reference import np_var, returns

import cvxvar as cv

pytestmark = pytest.mark.oldest

DATA = returns(80, 3) + 0.002
MEAN, COV, COST = DATA.mean(0), np.cov(DATA.T), np.array([1.0, 2.0, 3.0])
GRID = np.array([(i, j, 240 - i - j) for i in range(241) for j in range(241 - i)]) / 240
SORTED = np.sort(DATA @ GRID.T, axis=0)
VAR, CVAR, VOLATILITY = SORTED[7], SORTED[:8].mean(0), SORTED.std(0, ddof=1)
GINI = (2 * np.arange(80) - 79) @ SORTED / 80**2

# Each is maximised: the expression, its values on the grid, and whether it is convex in disguise.
RATIOS = {
    "return over var": (lambda w: MEAN @ w / -cv.var(DATA @ w, 0.1), GRID @ MEAN / -VAR, False),
    "negative denominator": (lambda w: -(MEAN @ w / cv.var(DATA @ w, 0.1)), GRID @ MEAN / -VAR, False),
    "losing return over var": (lambda w: (MEAN @ w - 0.1) / -cv.var(DATA @ w, 0.1), (GRID @ MEAN - 0.1) / -VAR, False),
    "var over return": (lambda w: cv.var(DATA @ w, 0.1) / (MEAN @ w), VAR / (GRID @ MEAN), False),
    "var over volatility": (
        lambda w: (cv.var(DATA @ w + 0.1, 0.1)) / cp.norm(w),
        (VAR + 0.1) / np.hypot.reduce(GRID.T),
        False,
    ),
    "sharpe": (lambda w: (MEAN @ w - 0.001) / cp.sqrt(cp.quad_form(w, COV)), (GRID @ MEAN - 0.001) / VOLATILITY, True),
    "sharpe by a norm": (lambda w: MEAN @ w / cp.norm((DATA - MEAN) @ w / 79**0.5), GRID @ MEAN / VOLATILITY, True),
    "sharpe by squares": (
        lambda w: MEAN @ w / cp.sqrt(cp.sum_squares((DATA - MEAN) @ w) / 79),
        GRID @ MEAN / VOLATILITY,
        True,
    ),
    "losing sharpe": (lambda w: (MEAN @ w - 1) / cp.sqrt(cp.quad_form(w, COV)), (GRID @ MEAN - 1) / VOLATILITY, False),
    "return over cvar": (lambda w: cv.mean(DATA @ w) / -cv.cvar(DATA @ w, 0.1), GRID @ MEAN / -CVAR, True),
    "return over gini": (lambda w: MEAN @ w / cv.gini(DATA @ w), GRID @ MEAN / GINI, True),
    "return over variance": (lambda w: MEAN @ w / cp.quad_form(w, COV), GRID @ MEAN / VOLATILITY**2, True),
    "affine": (lambda w: 3 - 2 * ((w[0] - 2) / (COST @ w + 1)), 3 - 2 * (GRID[:, 0] - 2) / (GRID @ COST + 1), True),
    "convex over concave": (
        lambda w: -cp.norm(w) / cp.sqrt(COST @ w),
        -np.hypot.reduce(GRID.T) / (GRID @ COST) ** 0.5,
        True,
    ),
    "with a penalty": (
        lambda w: MEAN @ w / (COST @ w) - 0.01 * cp.sum_squares(w),
        GRID @ MEAN / (GRID @ COST) - 0.01 * (GRID**2).sum(1),
        False,
    ),
    "a sum": (
        lambda w: w[0] / (w[1] + 0.5) + w[1] / (COST @ w),
        GRID[:, 0] / (GRID[:, 1] + 0.5) + GRID[:, 1] / (GRID @ COST),
        False,
    ),
}


def solve(objective, *rules, sense=cp.Maximize, **options):
    w = cp.Variable(3, nonneg=True)
    problem = cp.Problem(sense(objective(w)), [cp.sum(w) == 1, *(rule(w) for rule in rules)])
    result = cv.solve(problem, **options)
    assert result.value == pytest.approx(problem.objective.value)
    return result, w, problem


def assert_best(result, best):
    assert result.value >= best - 2e-4 * abs(best) and result.bound >= best - 1e-6 * abs(best)
    assert result.value <= best + 0.04 * abs(best)  # the grid is coarse


@pytest.mark.parametrize("name", RATIOS)
@pytest.mark.parametrize("capped", [False, True])
def test_an_objective(name, capped):
    ratio, values, convex = RATIOS[name]
    options = {"restarts": 24} if name == "a sum" else {}  # two optima lie 0.7% apart, and a few starts may miss one
    result = solve(ratio, *[lambda w: w <= 0.4] * capped, **options)[0]
    assert_best(result, values[GRID.max(1) <= (0.4 if capped else 1)].max())
    assert result.status == "optimal" or not convex


@pytest.mark.parametrize("seed", range(4))
def test_quotients_do_not_run_away_under_a_low_penalty(seed):
    result = solve(RATIOS["a sum"][0], seed=seed)[0]
    assert result.value == pytest.approx(2, rel=1e-4)
    assert max(entry.value for entry in result.history if entry.violation == 0) < 2.001


@pytest.mark.parametrize("name", ["return over var", "sharpe", "affine", "var over return"])
def test_minimising_the_negative_and_integers(name):
    ratio, values, _ = RATIOS[name]
    assert solve(lambda w: -ratio(w), sense=cp.Minimize)[0].value == pytest.approx(-solve(ratio)[0].value, rel=2e-4)
    result = solve(ratio, lambda w: 8 * w == cp.Variable(3, integer=True))[0]
    assert result.value == pytest.approx(values[np.isclose(8 * GRID % 1, 0).all(1)].max(), rel=2e-4)
    assert result.status == "optimal"


@pytest.mark.parametrize("name", ["return over var", "negative denominator", "sharpe", "return over cvar", "affine"])
def test_a_bound_in_a_constraint_and_its_dual(name):
    ratio, values, _ = RATIOS[name]
    floor, goal = np.quantile(values, 0.9), np.eye(3)[GRID[values.argmin()].argmax()]
    result, _, problem = solve(lambda w: goal @ w, lambda w: ratio(w) >= floor)
    assert_best(result, (GRID @ goal)[values >= floor].max() - 1e-9)
    looser = solve(lambda w: goal @ w, lambda w: ratio(w) >= floor * (1 - 1e-4), gap=1e-8)[0]
    assert problem.constraints[1].dual_value == pytest.approx((looser.value - result.value) / (1e-4 * floor), rel=0.03)


@pytest.mark.parametrize("name", ["sharpe", "return over variance", "return over var"])
def test_the_duals_of_a_ratio_objective(name):
    ratio, values, _ = RATIOS[name]
    largest = GRID[values.argmax()].argmax()
    (result, _, problem), looser = (solve(ratio, lambda w, c=c: w[largest] <= c, gap=1e-8) for c in (0.2, 0.2001))
    assert problem.constraints[1].dual_value == pytest.approx((looser[0].value - result.value) / 1e-4, rel=0.02)


def test_a_parameter_of_either_sign_bounds_a_ratio_on_a_frontier():
    w, floor = cp.Variable(3, nonneg=True), cp.Parameter()
    ratios = (GRID @ MEAN - MEAN.mean()) / -VAR
    problem = cp.Problem(
        cp.Maximize(w[MEAN.argmin()]), [cp.sum(w) == 1, (MEAN @ w - MEAN.mean()) / -cv.var(DATA @ w, 0.1) >= floor]
    )
    floors = [ratios.min() / 2, ratios.max() / 2]
    expected = [GRID[ratios >= each, MEAN.argmin()].max() for each in floors]
    assert cv.frontier(problem, floor, floors).values == pytest.approx(expected, abs=0.01)


def test_a_frontier_of_a_ratio_and_a_ratio_out_of_sample():
    w, cap = cp.Variable(3, nonneg=True), cp.Parameter(value=1.0)
    problem = cp.Problem(cp.Maximize(MEAN @ w / -cv.var(DATA @ w, 0.1)), [cp.sum(w) == 1, w <= cap])
    for result, each in zip(cv.frontier(problem, cap, [0.4, 1]).results, [0.4, 1]):
        assert_best(result, (GRID @ MEAN / -VAR)[GRID.max(1) <= each].max())
    result = cv.solve(problem, out_of_sample=True)
    assert (
        result.forecasts[0].sample == np_var(DATA @ w.value, 0.1)
        and result.forecasts[0].low < result.forecasts[0].value < 0
    )


@pytest.mark.parametrize(
    "ratio",
    [
        lambda w: w[0] / (w[1] - 0.5),
        lambda w: w[0] / w[1],
        lambda w: MEAN @ w / -cv.var(DATA @ w + np.array([0.1, 0, 0]) @ w, 0.1),
        lambda w: MEAN @ w / cp.norm(w[:2]),
    ],
)
def test_a_denominator_that_reaches_zero_or_changes_sign(ratio):
    w = cp.Variable(3, nonneg=True)
    with pytest.raises(cv.ModelError, match=r"denominator .* can reach zero or change sign"):
        cv.solve(cp.Problem(cp.Maximize(ratio(w)), [cp.sum(w) == 1]))
    assert w.value is None


def test_a_ratio_without_a_point_or_without_an_optimum():
    x = cp.Variable(2, nonneg=True)
    assert cv.solve(cp.Problem(cp.Maximize(x[0] / cp.norm(x)), [cp.sum(x) == 1, x >= 1])).status == "infeasible"
    assert cv.solve(cp.Problem(cp.Maximize(x[0] / (x[1] + 1)))).status == "unbounded"
    result = cv.solve(cp.Problem(cp.Maximize(x[0] / (x[0] + 1))))
    assert result.bound >= 1 - 1e-6 and "without end" in result.message and result.status != "infeasible"


@pytest.mark.parametrize("level", [0.3, 0.7])
def test_var_in_an_equality_and_under_abs(level):
    target = np.quantile(VAR, level)
    result, w, _ = solve(lambda w: COST @ w, lambda w: cv.var(DATA @ w, 0.1) == target)
    assert np_var(DATA @ w.value, 0.1) == pytest.approx(target, abs=1e-8)
    assert result.value == pytest.approx((GRID @ COST)[np.abs(VAR - target) < 3e-5].max(), abs=0.03)
    result = solve(lambda w: COST @ w, lambda w: cp.abs(cv.var(DATA @ w, 0.1) - target) <= 1e-3)[0]
    assert_best(result, (GRID @ COST)[np.abs(VAR - target) <= 1e-3].max())
