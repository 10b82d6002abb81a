"""Small models are exact by default. The values come from a plain MILP, from enumeration or from a grid."""

from itertools import combinations, product

import cvxpy as cp
import numpy as np
import pytest
from reference import np_var, returns
from small_models import KINDS, compared

import cvxvar as cv

pytestmark = pytest.mark.oldest

DEMAND = np.random.default_rng(3).gamma(6, 5, (14, 3))
PRICES = np.array([1.0, 1.4, 0.7])
GRID = np.array([(i, j, 60 - i - j) for i in range(61) for j in range(61 - i)]) / 60


@pytest.mark.parametrize("kind", range(len(KINDS)), ids=lambda kind: KINDS[kind].__name__)
def test_each_kind_agrees_with_a_plain_milp(kind):
    outcomes = list(filter(None, (compared(kind + turn * len(KINDS), most=30) for turn in range(3))))
    assert outcomes and all(each.right and each.proven and not each.false for each in outcomes)


def cheapest(enough):
    """Each capacity is 0 or one of its demands."""
    points = np.array(list(product(*(np.append(0, column) for column in DEMAND.T))))
    return min(point @ PRICES for point in points if enough(point >= DEMAND))


NEEDS = {
    "one of": (lambda x: cv.prob(cp.max(x - DEMAND, axis=1) >= 0) >= 0.85, lambda met: met.any(1).mean() >= 0.85),
    "seldom none": (lambda x: cv.prob(x <= DEMAND) <= 0.15, lambda met: met.any(1).mean() >= 0.85),
    "two of three": (
        lambda x: cv.prob(cv.prob(x >= DEMAND, axis=1) >= 2 / 3) >= 0.85,
        lambda met: (met.sum(1) >= 2).mean() >= 0.85,
    ),
    "on average": (lambda x: cp.mean(cv.prob(x >= DEMAND, axis=0)) >= 0.8, lambda met: met.mean() >= 0.8),
    "weighted": (
        lambda x: cv.prob(x >= DEMAND, axis=0) @ [0.5, 0.3, 0.2] >= 0.81,
        lambda met: met.mean(0) @ [0.5, 0.3, 0.2] >= 0.81,
    ),
}


@pytest.mark.parametrize("options", [{}, {"algorithm": "bnb"}, {"solver": "SCIPY"}], ids=str)
@pytest.mark.parametrize("need", NEEDS)
def test_events_as_people_say_them(need, options):
    x = cp.Variable((1, 3), nonneg=True)
    result = cv.solve(cp.Problem(cp.Minimize(cp.sum(x @ PRICES)), [NEEDS[need][0](x)]), **options)
    assert result.status == "optimal" and result.value == pytest.approx(cheapest(NEEDS[need][1]), rel=2e-4)


def test_a_frontier_over_the_level_of_a_nested_event():
    x, level = cp.Variable((1, 3), nonneg=True), cp.Parameter()
    rule = cv.prob(cv.prob(x >= DEMAND, axis=1) >= 2 / 3) >= level
    levels = [0.5, 0.7, 0.9]
    frontier = cv.frontier(cp.Problem(cp.Minimize(cp.sum(x @ PRICES)), [rule]), level, levels)
    best = [cheapest(lambda met, level=level: (met.sum(1) >= 2).mean() >= level) for level in levels]
    assert frontier.values == pytest.approx(best, rel=2e-4)


def test_one_of_several_gets_a_forecast():
    demand, x = np.random.default_rng(0).gamma(6, 5, (20_200, 3)), cp.Variable((1, 3), nonneg=True)
    rule = cv.prob(cp.max(x - demand[:200], axis=1) >= 0) >= 0.8
    result = cv.solve(cp.Problem(cp.Minimize(cp.sum(x @ PRICES)), [rule]), out_of_sample=True)
    assert result.forecasts[0].value == pytest.approx((x.value >= demand[200:]).any(1).mean(), abs=0.1)


def test_the_var_of_a_capped_loss():
    claims, retention = np.random.default_rng(1).lognormal(2, 1, 200), cp.Variable(nonneg=True)
    total = cv.var(cp.minimum(claims, retention), 0.97) + 1.5 * cv.mean(cp.pos(claims - retention))
    best = min(np_var(np.minimum(claims, d), 0.97) + 1.5 * np.maximum(claims - d, 0).mean() for d in claims)
    assert cv.solve(cp.Problem(cp.Minimize(total))).value == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize(("form", "algorithm"), [("sum_smallest", "auto"), ("cvar", "bnb")])
@pytest.mark.slow
def test_least_trimmed_squares(form, algorithm):
    rng = np.random.default_rng(4)
    X = np.c_[np.ones(12), np.append(rng.uniform(0, 5, 9), rng.uniform(12, 15, 3))]
    y, b = np.append(X[:9] @ [2, -1], [3, 4, 2]) + rng.normal(0, 0.3, 12), cp.Variable(2)
    squares = cp.square(y - X @ b)
    goal = cp.sum_smallest(squares, 8) if form == "sum_smallest" else 8 * cv.cvar(squares, 8 / 12)
    best = min(np.linalg.lstsq(X[kept], y[kept], rcond=None)[1][0] for kept in map(list, combinations(range(12), 8)))
    result = cv.solve(cp.Problem(cp.Minimize(goal)), algorithm=algorithm)
    assert result.value == pytest.approx(best, rel=1e-3) and -1e-6 <= result.bound <= best + 1e-6
    assert result.status == "optimal" or algorithm == "auto"


def test_the_line_up_with_the_best_odds():
    """Most of its subproblems ask for odds that cannot be had."""
    rng, picked = np.random.default_rng(0), cp.Variable(14, boolean=True)
    means = rng.uniform(8, 25, 14)
    points, salaries = means * rng.lognormal(-0.08, 0.4, (120, 14)), means * rng.uniform(0.85, 1.15, 14)
    teams = [team for team in map(list, combinations(range(14), 4)) if salaries[team].sum() <= 70]
    rules = [cp.sum(picked) == 4, salaries @ picked <= 70]
    result = cv.solve(cp.Problem(cp.Maximize(cv.prob(points @ picked >= 85)), rules), prove=False)
    assert result.value == pytest.approx(max(np.mean(points[:, team].sum(1) >= 85) for team in teams))
    assert "failed" not in result.message


def test_a_loop_over_seventy_years():
    growth = 1 + np.random.default_rng(2).normal(0.04, 0.08, (50, 70))
    spend, wealth = cp.Variable(nonneg=True), np.full(50, 1e5)
    for year in growth.T:
        wealth = cp.multiply(wealth, year) - spend
    result = cv.solve(cp.Problem(cp.Maximize(spend), [cv.prob(wealth >= 0) >= 0.9]))
    assert result.value == pytest.approx(np.sort(1e5 / (1 / growth.cumprod(1)).sum(1))[5], rel=1e-4)


@pytest.mark.filterwarnings("ignore::cvxvar.LevelWarning")
def test_the_sign_of_a_parameter_is_read_at_each_solve():
    data, w, weight = returns(30, 3), cp.Variable(3, nonneg=True), cp.Parameter()
    goal = cp.Maximize(weight * cv.mean(data @ w) + (1 - weight) * cv.var(data @ w, 0.1))
    problem, gains = cp.Problem(goal, [cp.sum(w) == 1]), data @ GRID.T
    for weight.value in (0.3, 1.5, 0.6):
        best = (weight.value * gains.mean(0) + (1 - weight.value) * np.sort(gains, axis=0)[2]).max()
        result = cv.solve(problem)
        assert result.status == "optimal" and best - 1e-6 <= result.value <= best + 3e-4


def test_omega_as_gains_over_losses():
    data, w = returns(80, 3) + 0.001, cp.Variable(3, nonneg=True)
    omega = cv.mean(cp.pos(data @ w)) / cv.mean(cp.neg(data @ w))
    result, gains = cv.solve(cp.Problem(cp.Maximize(omega), [cp.sum(w) == 1])), data @ GRID.T
    best = (np.maximum(gains, 0).sum(0) / np.maximum(-gains, 0).sum(0)).max()
    assert result.status == "optimal" and best - 1e-6 <= result.value <= 1.01 * best
