import cvxpy as cp
import numpy as np
import pytest
from reference import plain_cvar, returns, shared, weights

import cvxvar as cv

pytestmark = pytest.mark.oldest


def two_asset_mixes(data):
    """Every mix at which some scenario's return changes sign, and those between them."""
    crossings = data[:, 1] / (data[:, 1] - data[:, 0])
    shares = np.unique(np.clip(np.append(crossings, [0, 1]), 0, 1))
    shares = np.append(shares, (shares[1:] + shares[:-1]) / 2)
    return np.column_stack([shares, 1 - shares])


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_fewest_losing_days_match_a_scan(seed, weighted):
    data, w = returns(40, 2, seed), cp.Variable(2, nonneg=True)
    probs = weights(40, seed) if weighted else np.full(40, 1 / 40)
    outcomes = two_asset_mixes(data) @ data.T
    winning = cv.solve(cp.Problem(cp.Maximize(cv.prob(data @ w >= 0, probs)), [cp.sum(w) == 1]), algorithm="bnb")
    assert winning.status == "optimal" and winning.value == pytest.approx(((outcomes >= -1e-12) @ probs).max())
    losing = cv.solve(cp.Problem(cp.Minimize(cv.prob(data @ w <= 0, probs)), [cp.sum(w) == 1]))
    assert losing.value == pytest.approx(((outcomes <= 1e-12) @ probs).min())


def test_a_probability_traded_against_the_mean_matches_a_scan():
    data, w = returns(30, 2, 5), cp.Variable(2, nonneg=True)
    outcomes = two_asset_mixes(data) @ data.T
    objective = cp.Maximize(100 * cv.mean(data @ w) + cv.prob(data @ w >= 0))
    best = (100 * outcomes.mean(axis=1) + (outcomes >= -1e-12).mean(axis=1)).max()
    assert cv.solve(cp.Problem(objective, [cp.sum(w) == 1])).value == pytest.approx(best)


def test_a_chance_constraint_lets_one_more_scenario_fall_short_than_var():
    x, demand = cp.Variable(), np.arange(1.0, 101)
    assert cv.solve(cp.Problem(cp.Minimize(x), [cv.prob(x >= demand) >= 0.95])).value == pytest.approx(95)
    assert cv.solve(cp.Problem(cp.Minimize(x), [cv.var(x - demand, 0.05) >= 0])).value == pytest.approx(96)
    assert cv.solve(cp.Problem(cp.Minimize(x), [cv.var(demand - x, 0.95) <= 0])).value == pytest.approx(95)


@pytest.mark.parametrize("algorithm", ["auto", "dca", "gncp", "larsen", "bnb"])
def test_a_joint_constraint_beats_its_cvar_restriction(algorithm):
    demand, x = np.random.default_rng(0).gamma(4, 25, (200, 4)), cp.Variable(4)
    event = cv.prob(cp.reshape(x, (1, 4), order="C") >= demand)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [event >= 0.9])
    restricted = cv.solve(problem, algorithm="cvar").value
    assert cv.solve(problem, algorithm=algorithm).value < restricted - 1
    assert event.value == (x.value >= demand - 1e-6).all(axis=1).mean() >= 0.9


def test_wangs_model_beats_its_cvar_restriction():
    data = pytest.importorskip("pandas").read_csv(shared("wang_var_100x300_1.csv.gz"), index_col=0).to_numpy()
    w = cp.Variable(100, nonneg=True)
    objective = cp.Minimize(2 * cp.quad_form(w, cp.psd_wrap(np.cov(data.T))) - data.mean(0) @ w)
    limits = [cp.sum(w) == 1, w <= 0.5]
    restricted = cp.Problem(objective, [*limits, plain_cvar(data @ w, 0.05) >= 0.0002]).solve(solver=cp.CLARABEL)
    assert cv.solve(cp.Problem(objective, [*limits, cv.prob(data @ w >= 0.0002) >= 0.95])).value < restricted - 1e-5
    assert np.mean(data @ w.value >= 0.0002 - 1e-9) >= 0.95
