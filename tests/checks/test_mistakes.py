"""Ordinary mistakes get a warning or a message whose cure works."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from reference import portfolio, returns

import cvxvar as cv

pytestmark = pytest.mark.oldest

DATA = returns(60, 3)
BALL = cv.KantorovichBall(DATA, 0.001)


def caught(*rules, **options):
    w = cp.Variable(3, nonneg=True, name="w")
    problem = cp.Problem(cp.Maximize(DATA.mean(0) @ w), [cp.sum(w) == 1, *(rule(w) for rule in rules)])
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        result = cv.solve(problem, **options)
    return result, [str(each.message) for each in found if each.category is cv.LevelWarning]


@pytest.mark.parametrize(
    ("rule", "cure"),
    [
        (lambda w: cv.cvar(-DATA @ w, 0.95) <= 0.05, "-cvar(-<60x3> @ w, 0.05)"),
        (lambda w: cv.cvar(DATA @ w, 0.95) >= -0.05, "for gains write cvar(<60x3> @ w, 0.05)"),
        (lambda w: cv.weighted_cvar(DATA @ w, [0.9, 0.95], [0.5, 0.5]) >= -0.05, "[0.05, 0.1]"),
        (lambda w: cv.tail_gini(DATA @ w, 0.95) >= -0.05, "tail_gini(<60x3> @ w, 0.05)"),
        (lambda w: cv.worst(-DATA @ w) <= 0.05, "-worst("),
        (lambda w: BALL.cvar(w, 0.95) >= -0.05, "ball.cvar(w, 0.05)"),
        (lambda w: BALL.var(w, 0.95) >= -0.05, "ball.var(w, 0.05)"),
    ],
)
def test_a_level_from_the_other_convention_warns_once(rule, cure):
    (text,) = caught(rule, rule)[1]
    assert cure in text


def test_the_usual_levels_do_not_warn():
    rules = lambda w: -cv.cvar(DATA @ w, 0.05) <= 0.05, lambda w: cv.var(-DATA @ w, 0.95) <= 0.05
    assert caught(*rules, lambda w: BALL.var(w, 0.05) >= -0.1)[1] == []


def test_a_floor_in_percent_is_said_not_to_bind_and_one_that_binds_is_not():
    tight = 1.02 * cv.solve(portfolio(DATA)[0]).value
    assert "does not bind" in caught(lambda w: cv.var(DATA @ w, 0.05) >= -2)[0].message
    assert "does not bind" not in caught(lambda w: cv.var(DATA @ w, 0.05) >= tight)[0].message


def test_a_probability_in_percent_is_named():
    assert "write 0.9" in caught(lambda w: cv.prob(DATA @ w >= -0.02) >= 90)[0].message


def test_a_plain_solve_leads_to_the_method_and_prints_no_table():
    with pytest.raises(cp.DCPError, match='method="cvxvar"') as error:
        portfolio(DATA, floor=-0.02)[0].solve()
    assert f"{DATA[0, 0]:.2f}" not in str(error.value) and len(str(error.value)) < 600


def test_a_term_prints_briefly_and_the_released_tuples_unpack():
    result, _ = caught(lambda w: cv.var(DATA @ w, 0.05) >= -0.05, out_of_sample=True)
    term, scenarios = result.beyond[0]
    text, value, low, high, _, _ = result.forecasts[0]
    assert term == text == "var(<60x3> @ w, 0.05)" and len(scenarios) <= 2 and low <= value <= high


@pytest.mark.parametrize("alpha", [0.95, 0.99])
@pytest.mark.slow
def test_a_limit_that_scales_with_the_position_is_kept(alpha):
    breaches = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        losses = rng.lognormal(0, np.linspace(0.4, 0.9, 8), (42_000, 8)) * rng.lognormal(0, 0.2, (42_000, 1))
        net, share = losses - 1.2 * losses.mean(0), cp.Variable(8, nonneg=True)
        problem = cp.Problem(cp.Minimize(net.mean(0) @ share), [cv.var(net[:2000] @ share, alpha) <= 10])
        cv.solve(problem, out_of_sample=True)
        breaches.append(np.mean(net[2000:] @ share.value > 10))
    assert 0.6 < np.mean(breaches) / (1 - alpha) < 1.35


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_a_limit_that_a_smaller_position_keeps_is_never_called_unreachable(seed):
    """Under such long tails, an estimate in which far scenarios count less finds even the largest position safe."""
    losses, share = np.random.default_rng(seed).lognormal(0, np.linspace(0.6, 1.3, 6), (30_200, 6)), cp.Variable(6)
    net = losses - 1.35 * losses.mean(0)
    rules = [share >= 0, share <= 20, cv.var(net[:200] @ share, 0.95) <= 10]
    result = cv.solve(cp.Problem(cp.Minimize(net.mean(0) @ share), rules), out_of_sample=True)
    assert "No point" not in result.message and 0.005 < np.mean(net[200:] @ share.value > 10) < 0.11


def test_a_frontier_shows_its_forecasts():
    pytest.importorskip("pandas")
    floor = cp.Parameter()
    frontier = cv.frontier(portfolio(returns(200, 3), floor=floor)[0], floor, [-0.04, -0.03], out_of_sample=True)
    assert frontier.to_frame()["forecast"].tolist() == [each.forecasts[0].value for each in frontier.results]
