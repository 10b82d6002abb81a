"""Solves on a sample, judged on many more scenarios from the same distribution."""

import re

import cvxpy as cp
import numpy as np
import pytest
from reference import np_var, portfolio, returns, weights

import cvxvar as cv
from cvxvar.algorithms.out_of_sample import fitting
from cvxvar.runtime.context import OutOfTime

pytestmark = pytest.mark.oldest

WORLD = returns(40_000, 12)
SAMPLES = [WORLD[start : start + 200] for start in range(0, 1600, 200)]
DATA, FLOOR = SAMPLES[0][:, :5], -0.021


def test_new_data_are_served_better_and_the_forecast_holds():
    gains, breaches, plain_breaches, covered = [], [], [], []
    for sample in SAMPLES:
        problem, w = portfolio(sample)
        promise, plain = cv.solve(problem).value, WORLD @ w.value
        result, later = cv.solve(problem, out_of_sample=True), WORLD @ w.value
        (forecast,) = result.forecasts
        assert result.status == "feasible" and result.value == forecast.sample == np_var(sample @ w.value, 0.05)
        gains.append(np_var(later, 0.05) - np_var(plain, 0.05))
        breaches.append(np.mean(later < forecast.value))
        plain_breaches.append(np.mean(plain < promise))
        covered.append(forecast.low <= np_var(later, 0.05) <= forecast.high)
    assert np.mean(gains) > 0 and 0.035 < np.mean(breaches) < 0.065 < np.mean(plain_breaches) and sum(covered) >= 5


def test_a_floor_is_kept_on_new_data_and_as_written():
    breaches, mean = [], np.abs(WORLD).mean(0)
    for sample in SAMPLES:
        w = cp.Variable(12, nonneg=True)
        problem = cp.Problem(cp.Maximize(mean @ w), [cp.sum(w) == 1, cv.var(sample @ w, 0.05) >= -0.02])
        cv.solve(problem, out_of_sample=True)
        assert np_var(sample @ w.value, 0.05) >= -0.02 - 1e-8
        breaches.append(np.mean(WORLD @ w.value < -0.02))
    assert 0.03 < np.mean(breaches) < 0.062


def test_where_smoothing_misleads_a_narrower_one_is_chosen():
    """Wide kernels would spread over the bonds, but then some default falls in the tail."""
    later, smoothings = [], []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        bonds = 0.03 + 0.001 * rng.standard_normal((9000, 10)) - 0.5 * (rng.random((9000, 10)) < 0.04)
        problem, w = portfolio(bonds[:1500])
        smoothings.append(cv.solve(problem, out_of_sample=True).forecasts[0].smoothing)
        later.append(np_var(bonds[1500:] @ w.value, 0.05))
    assert np.median(smoothings) < 0.5 and np.mean(later) > np_var(bonds.mean(1), 0.05) + 0.01


@pytest.mark.parametrize("floor", [-0.0125, 0.05])
def test_a_floor_that_cannot_be_kept_is_named_with_one_that_can(floor):
    sample = WORLD[:400]
    best = cv.solve(portfolio(sample)[0], out_of_sample=True).forecasts[0]
    floor = max(floor, best.value + 0.001)
    with pytest.warns(cv.ForecastWarning, match="can be kept is about"):
        message = cv.solve(portfolio(sample, floor=floor)[0], out_of_sample=True).message
    assert best.low <= float(re.search(r"can be kept is about (\S+)\.", message)[1]) <= best.high


def test_too_few_scenarios_say_how_many_are_needed():
    problem = portfolio(DATA[:40])[0]
    result = cv.solve(problem, out_of_sample=True)
    assert "needs 60" in result.message and np.isnan(result.forecasts[0].value) and "none" in str(result)
    assert result.status == "feasible" and result.value == pytest.approx(cv.solve(problem).value)


def test_a_plain_solve_has_no_forecast_and_points_here_when_it_overfits():
    result = cv.solve(portfolio(SAMPLES[0])[0])
    assert result.forecasts == () and "out_of_sample=True" in result.message
    assert "out_of_sample" not in cv.solve(portfolio(WORLD[:1000, :3])[0]).message


def simplex(w, *rules):
    return [cp.sum(w) == 1, *rules]


def recourse(data, w):
    net = cp.Variable(len(data))
    return cp.Maximize(cv.var(net, 0.05)), simplex(w, net <= data @ w, net <= 0.5 * data @ w)


MODELS = {
    "loss side": lambda data, w: (cp.Minimize(cv.var(-data @ w, 0.95)), simplex(w)),
    "costs": lambda data, w: (cp.Maximize(cv.var(data @ w - 0.001 * cp.norm1(w - 0.2), 0.05)), simplex(w)),
    "logarithm": lambda data, w: (cp.Maximize(cv.var(cp.log(1 + data @ w), 0.05)), simplex(w)),
    "epigraph": lambda data, w: (cp.Maximize(t := cp.Variable()), simplex(w, cv.var(data @ w, 0.05) >= t)),
    "chance": lambda data, w: (cp.Maximize(w[1]), simplex(w, cv.prob(data @ w >= FLOOR) >= 0.95)),
    "probability": lambda data, w: (cp.Maximize(cv.prob(data @ w >= -0.01)), simplex(w)),
    "joint": lambda data, w: (cp.Maximize(w[1]), simplex(w, cv.prob([data @ w >= FLOOR, data @ w <= 0.03]) >= 0.9)),
    "absolute": lambda data, w: (cp.Minimize(cv.var(cp.abs(data @ w), 0.9)), simplex(w)),
    "integers": lambda data, w: (
        cp.Maximize(cv.var(data @ w, 0.05)),
        simplex(w, 7 * w == cp.Variable(5, integer=True)),
    ),
    "cone": lambda data, w: (cp.Maximize(w[1]), simplex(w, cp.norm(w) <= 0.7, cv.var(data @ w, 0.05) >= FLOOR)),
    "two terms": lambda data, w: (cp.Maximize(cv.var(data @ w, 0.2)), simplex(w, cv.var(data @ w, 0.05) >= FLOOR)),
    "smoothed": lambda data, w: (cp.Maximize(w[1]), simplex(w, cv.var(data @ w, 0.05, smoothing=1) >= FLOOR)),
    "ball": lambda data, w: (cp.Maximize(cv.KantorovichBall(data[:100], 1e-5).var(w, 0.1)), simplex(w)),
    "recourse": recourse,
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_each_kind_of_model_gets_a_forecast_near_the_truth(name):
    w, data = cp.Variable(5, nonneg=True), WORLD[300:600, :5]
    problem = cp.Problem(*MODELS[name](data, w))
    result = cv.solve(problem, out_of_sample=True)
    assert result.status == "feasible" and result.value == pytest.approx(problem.objective.value)
    assert all(np.max(rule.violation()) < 1e-6 for rule in problem.constraints)
    assert [forecast.term for forecast in result.forecasts] == [beyond.term for beyond in result.beyond]
    later = WORLD[:, :5] @ w.value
    truth = {
        "loss side": np_var(-later, 0.95),
        "chance": np.mean(later >= FLOOR),
        "probability": np.mean(later >= -0.01),
        "joint": np.mean((later >= FLOOR) & (later <= 0.03)),
        "absolute": np_var(np.abs(later), 0.9),
        "ball": np_var(later, 0.1),
    }.get(name, np_var(later, 0.05))
    for forecast in result.forecasts:
        assert forecast.low <= forecast.value <= forecast.high and f"{forecast.value:.4g} on new data" in str(result)
    first = result.forecasts[0]
    assert abs(first.value - truth) < first.high - first.low < 0.7 * abs(truth)


def test_unequal_probabilities_count_and_scenarios_of_none_do_not():
    probs = np.append(weights(200), np.zeros(20))
    spoilt = cv.solve(portfolio(np.vstack([DATA, np.full((20, 5), -1.0)]), probs=probs)[0], out_of_sample=True)
    clean = cv.solve(portfolio(DATA, probs=probs[:200])[0], out_of_sample=True)
    assert spoilt.forecasts[0][1:] == pytest.approx(clean.forecasts[0][1:], rel=1e-3)
    tilted = np.where(DATA.mean(1) < 0, 3.0, 1.0)
    gloomy = cv.solve(portfolio(DATA, probs=tilted / tilted.sum())[0], out_of_sample=True)
    assert gloomy.forecasts[0].value < cv.solve(portfolio(DATA)[0], out_of_sample=True).forecasts[0].value


def test_random_right_hand_sides_get_a_margin():
    demand, stock = np.random.default_rng(0).gamma(9, 10, (20_000, 8)), cp.Variable((1, 8))
    met = []
    for options in ({}, {"out_of_sample": True}):
        cv.solve(cp.Problem(cp.Minimize(cp.sum(stock)), [cv.prob(stock >= demand[:150]) >= 0.9]), **options)
        met.append((stock.value >= demand).all(axis=1).mean())
    assert met[0] < 0.88 and abs(met[1] - 0.9) < abs(met[0] - 0.9) + 0.01 and met[1] > met[0] + 0.02


def test_the_method_a_frontier_and_any_number_of_threads_agree():
    floor, w = cp.Parameter(value=FLOOR), cp.Variable(5, nonneg=True)
    problem = cp.Problem(cp.Maximize(w[1]), simplex(w, cv.var(DATA @ w, 0.05) >= floor))
    value = problem.solve(method="cvxvar", out_of_sample=True, threads=1)
    forecasts = problem.solver_stats.extra_stats.forecasts
    assert cv.solve(problem, out_of_sample=True, threads=3).forecasts == forecasts
    frontier = cv.frontier(problem, floor, [FLOOR, 1.1 * FLOOR], out_of_sample=True)
    assert frontier.values[0] == value < frontier.values[1] and frontier.results[0].forecasts == forecasts
    assert value < cv.solve(problem).value


def test_a_warm_start_that_is_better_on_the_sample_is_not_preferred():
    problem, _ = portfolio(DATA)
    plain = cv.solve(problem).value
    assert cv.solve(problem, out_of_sample=True, warm_start=True).value < plain


def test_when_the_time_runs_out_the_message_says_that_there_is_no_forecast(monkeypatch):
    def late(*args):
        raise OutOfTime

    monkeypatch.setattr(fitting.Fitter, "fit", late)
    result = cv.solve(portfolio(DATA)[0], out_of_sample=True, time_limit=100)
    assert result.status == "feasible" and "no forecast" in result.message and np.isnan(result.forecasts[0].value)
