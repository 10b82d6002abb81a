"""`ball.prob`, and decisions in a utility's intercepts, against moving the probability by hand."""

import cvxpy as cp
import numpy as np
import pytest
from reference import returns, weights

import cvxvar as cv

pytestmark = pytest.mark.oldest

DEMAND = np.random.default_rng(5).gamma(9, 10, (30, 2))
DUAL = {1: np.inf, 2: 2, np.inf: 1}


def least_probability(distances, radius, probs=None):
    """The scenarios nearest to failing are moved first, until the radius is spent."""
    probs, kept = np.full(len(distances), 1 / len(distances)) if probs is None else probs, 0.0
    for distance, mass in sorted(zip(np.maximum(distances, 0), probs)):
        moved = mass if distance * mass <= radius else radius / distance
        radius, kept = radius - moved * distance, kept + mass - moved
    return kept


@pytest.mark.parametrize("probs", [None, weights(40)], ids=["equal", "unequal"])
@pytest.mark.parametrize("norm", DUAL)
def test_the_value_and_the_distribution_that_attains_it(norm, probs):
    data, w = returns(40, 3), np.array([0.7, -0.2, 0.5])
    ball = cv.KantorovichBall(data, 0.001, norm=norm, probs=probs)
    chance = ball.prob(w, -0.02)
    distances = (data @ w + 0.02) / np.linalg.norm(w, DUAL[norm])
    assert chance.value == pytest.approx(least_probability(distances, 0.001, probs))
    worst = ball.worst_distribution(chance)
    assert worst.probs @ (worst.atoms @ w >= -0.02) == pytest.approx(chance.value, abs=1e-4)
    assert cv.kantorovich_distance(data, worst.atoms, probs_a=probs, probs_b=worst.probs, norm=norm) <= 0.001 + 1e-9


def test_without_a_radius_it_is_the_samples_probability():
    chance = cv.KantorovichBall(DEMAND, 0.0).prob(-np.eye(2), [-120, -110])
    assert chance.value == pytest.approx((np.array([120, 110]) >= DEMAND).all(1).mean())


def on_a_grid(radius):
    sides = np.linspace(60, 220, 161)
    stocks = np.array([(a, b) for a in sides for b in sides])
    return stocks, np.array([least_probability((stock - DEMAND).min(1), radius) for stock in stocks])


def test_joint_stocks_under_a_limit_as_the_objective_and_in_whole_numbers():
    ball, (stocks, chances) = cv.KantorovichBall(DEMAND, 0.5), on_a_grid(0.5)
    cheapest = stocks.sum(1)[chances >= 0.8].min()
    for whole in (False, True):
        stock = cp.Variable(2, integer=whole)
        result = cv.solve(cp.Problem(cp.Minimize(cp.sum(stock)), [ball.prob(-np.eye(2), -stock) >= 0.8]))
        assert result.status == "optimal" and cheapest - 2 * (not whole) - 1e-6 <= result.value <= cheapest + 1e-6
        assert least_probability((stock.value - DEMAND).min(1), 0.5) >= 0.8 - 1e-6
    stock = cp.Variable(2)
    result = cv.solve(cp.Problem(cp.Maximize(ball.prob(-np.eye(2), -stock)), [cp.sum(stock) <= 260]))
    assert result.value == pytest.approx(least_probability((stock.value - DEMAND).min(1), 0.5))
    assert result.value >= chances[stocks.sum(1) <= 260].max() - 1e-3


@pytest.mark.parametrize("support", [None, (-0.2, None)])
def test_a_single_event_is_the_worst_var_said_another_way(support):
    data, w, floor = returns(40, 3), cp.Variable(3, nonneg=True), cp.Variable()
    ball = cv.KantorovichBall(data, 0.0005, support=support)
    as_var = cv.solve(cp.Problem(cp.Maximize(ball.var(w, 0.12)), [cp.sum(w) == 1]))
    as_event = cv.solve(cp.Problem(cp.Maximize(floor), [cp.sum(w) == 1, ball.prob(w, floor) >= 0.88]))
    assert as_event.value == pytest.approx(as_var.value, rel=1e-3)


def test_a_joint_event_with_weights_that_are_decisions_is_refused():
    with pytest.raises(cv.ModelError, match="must be constant"):
        cv.KantorovichBall(DEMAND, 0.5).prob(cp.Variable((2, 2)), [0, 0])


@pytest.mark.parametrize("method", [None, "cvxvar"])
def test_the_newsvendor(method):
    """Each unit of transport takes one sale away."""
    demand, order = DEMAND[:, 0], cp.Variable(nonneg=True)
    ball = cv.KantorovichBall(demand[:, None], 3.0, support=(0, None))
    profit = ball.expected_utility([1], slopes=[5, 0], intercepts=[-2 * order, 3 * order])
    best = max(5 * (np.minimum(q, demand).mean() - 3.0) - 2 * q for q in demand)
    assert cp.Problem(cp.Maximize(profit)).solve(**{"method": method} if method else {}) == pytest.approx(
        best, rel=1e-5
    )
    worst = ball.worst_distribution(profit)
    assert worst.probs @ (5 * np.minimum(worst.atoms[:, 0], order.value) - 2 * order.value) == pytest.approx(best, 1e-4)
