import cvxpy as cp
import numpy as np
import pytest
from reference import np_var, returns, weights
from scipy.optimize import brentq, minimize
from scipy.stats import norm

import cvxvar as cv

DATA = returns(120, 3)
GRID = np.array([(i, j, 60 - i - j) for i in range(61) for j in range(61 - i)]) / 60


def mass_below(level, x, h, probs=None):
    mean = np.average(x, weights=probs)
    spread = np.average((x - mean) ** 2, weights=probs) ** 0.5
    return np.average(norm.cdf((level - mean - np.sqrt(1 - h**2) * (x - mean)) / (h * spread)), weights=probs)


def smoothed(x, alpha, h, probs=None):
    reach = 10 * np.ptp(x)
    return brentq(lambda level: mass_below(level, x, h, probs) - alpha, x.min() - reach, x.max() + reach, xtol=1e-15)


def best_on_simplex(objective, limit=lambda w: 0.0):
    """A coarse grid, and then SLSQP."""
    start = max((w for w in GRID[::5] if limit(w) >= 0), key=objective)
    rules = [{"type": "eq", "fun": lambda w: w.sum() - 1}, {"type": "ineq", "fun": lambda w: 100 * limit(w)}]
    return objective(
        minimize(lambda w: -100 * objective(w), start, bounds=[(0, 1)] * 3, constraints=rules, tol=1e-12).x
    )


@pytest.mark.parametrize("h", [0.02, 0.3, 0.9, 1])
@pytest.mark.parametrize("alpha", [0.001, 0.05, 0.5, 0.95])
@pytest.mark.parametrize("probs", [None, weights(120) * (np.arange(120) > 1)])
def test_the_value_solves_its_equation(h, alpha, probs):
    x = DATA[:, 0] + 5
    probs = None if probs is None else probs / probs.sum()
    level = float(cv.var(x, alpha, probs, smoothing=h).value)
    assert mass_below(level, x, h, probs) == pytest.approx(alpha, rel=1e-8)
    assert cv.prob(cp.Constant(x) >= level, probs, smoothing=h).value == pytest.approx(1 - alpha, rel=1e-8)


def test_the_ends_are_the_sample_and_the_normal_distribution():
    x = DATA[:, 1]
    assert cv.var(x, 0.07, smoothing=0).value == np_var(x, 0.07)
    assert cv.var(x, 0.07, smoothing=1e-9).value == pytest.approx(np_var(x, 0.07))
    assert cv.var(x, 0.05, smoothing=1e-9).value == pytest.approx(np.sort(x)[5:7].mean())
    assert cv.var(x, 0.07, smoothing=1).value == pytest.approx(x.mean() + x.std() * norm.ppf(0.07))
    assert cv.var([2, 2, 2], 0.1, smoothing=0.5).value == pytest.approx(2)
    assert [cv.prob(cp.Constant([2, 2]) >= level, smoothing=0.5).value for level in (2, 3)] == [1, 0]


def test_each_smoothing_and_column_is_an_atom_of_its_own():
    w = cp.Variable((3, 2), value=np.eye(3, 2))
    for h in (0.3, 0.6):
        expected = [smoothed(DATA[:, k], 0.1, h) for k in range(2)]
        assert cv.var(DATA @ w, 0.1, axis=0, smoothing=h).value == pytest.approx(expected)
        assert cv.prob(DATA @ w >= np.array([expected]), axis=0, smoothing=h).value == pytest.approx(0.9)


def test_the_gradient_by_finite_differences():
    w = cp.Variable(3, value=[0.2, 0.3, 0.5])
    slopes = [
        (smoothed(DATA @ (w.value + 1e-6 * e), 0.1, 0.4) - smoothed(DATA @ w.value, 0.1, 0.4)) / 1e-6 for e in np.eye(3)
    ]
    assert np.ravel(cv.var(DATA @ w, 0.1, smoothing=0.4).grad[w].toarray()) == pytest.approx(slopes, rel=1e-4)


@pytest.mark.parametrize("form", ["gain", "loss", "chance"])
def test_the_gaussian_var_is_convex_and_proven(form):
    w, floor = cp.Variable(3, nonneg=True), -0.021
    cost = 0.001 * cp.norm1(w - 0.3)
    gains, root = DATA @ w - cost, np.linalg.cholesky(np.cov(DATA.T, bias=True)).T
    rule = {
        "gain": cv.var(gains, 0.05, smoothing=1) >= floor,
        "loss": cv.var(-gains, 0.95, smoothing=1) <= -floor,
        "chance": cv.prob(gains >= floor, smoothing=1) >= 0.95,
    }[form]
    cone = DATA.mean(0) @ w - cost + norm.ppf(0.05) * cp.norm(root @ w) >= floor
    best = cp.Problem(cp.Maximize(w[1]), [cp.sum(w) == 1, cone]).solve(solver=cp.CLARABEL)
    problem = cp.Problem(cp.Maximize(w[1]), [cp.sum(w) == 1, rule])
    result = cv.solve(problem)
    assert result.status == "optimal" and result.value == pytest.approx(best, rel=1e-5) and best < 0.99
    if form != "chance":
        assert rule.dual_value == pytest.approx(cone.dual_value, rel=1e-3)
        assert problem.solve(solver=cp.CLARABEL) == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("h", [0.1, 0.6])
@pytest.mark.parametrize("probs", [None, weights(120)])
@pytest.mark.slow
def test_an_objective_a_floor_and_a_probability_against_a_grid(h, probs):
    w, mean = cp.Variable(3, nonneg=True), np.array([0.01, 0.02, 0.03])
    risk, budget = cv.var(DATA @ w, 0.1, probs, smoothing=h), [cp.sum(w) == 1]
    safest = best_on_simplex(lambda v: smoothed(DATA @ v, 0.1, h, probs))
    assert cv.solve(cp.Problem(cp.Maximize(risk), budget)).value >= safest - 1e-8
    assert risk.value == pytest.approx(smoothed(DATA @ w.value, 0.1, h, probs))

    best = best_on_simplex(lambda v: mean @ v, lambda v: smoothed(DATA @ v, 0.1, h, probs) - 1.1 * safest)
    for rule in (risk >= 1.1 * safest, cv.prob(DATA @ w >= 1.1 * safest, probs, smoothing=h) >= 0.9):
        assert cv.solve(cp.Problem(cp.Maximize(mean @ w), [*budget, rule])).value == pytest.approx(best, rel=1e-5)

    likeliest = best_on_simplex(lambda v: 1 - mass_below(-0.005, DATA @ v, h, probs))
    problem = cp.Problem(cp.Minimize(cv.prob(DATA @ w <= -0.005, probs, smoothing=h)), budget)
    assert cv.solve(problem).value <= 1 - likeliest + 1e-6


def test_a_dual_value_by_finite_differences():
    def solve(floor):
        w = cp.Variable(3, nonneg=True)
        rule = cv.var(DATA @ w, 0.1, smoothing=0.5) >= floor
        return cv.solve(cp.Problem(cp.Maximize(w[1]), [cp.sum(w) == 1, rule])).value, rule.dual_value

    (value, dual), looser = solve(-0.015), solve(-0.015001)[0]
    assert dual == pytest.approx((looser - value) / 1e-6, rel=1e-2) and dual > 0


CORES = {
    "cone": (lambda w: [cp.norm(w - [1, 0, 0]) <= 0.5], lambda v: 0.5 - np.linalg.norm(v - [1, 0, 0])),
    "reverse convex": (lambda w: [cp.norm(w) >= 0.8], lambda v: np.linalg.norm(v) - 0.8),
    "sample var": (
        lambda w: [cv.var(DATA @ w - 0.01 * w[2], 0.3) >= -0.006],
        lambda v: np_var(DATA @ v - 0.01 * v[2], 0.3) + 0.006,
    ),
    "lots": (lambda w: [4 * w == cp.Variable(3, integer=True)], lambda v: -np.abs(4 * v - np.round(4 * v)).max()),
}


@pytest.mark.parametrize("core", CORES)
def test_any_core(core):
    w, (rules, limit) = cp.Variable(3, nonneg=True), CORES[core]
    result = cv.solve(cp.Problem(cp.Maximize(cv.var(DATA @ w, 0.1, smoothing=0.5)), [cp.sum(w) == 1, *rules(w)]))
    best = max(smoothed(DATA @ v, 0.1, 0.5) for v in GRID[:: 1 if core == "lots" else 3] if limit(v) >= 0)
    assert result.status == "feasible" and result.value >= best - 1e-8 and limit(w.value) >= -1e-6


def test_an_optimum_without_variance_and_a_ray():
    w = cp.Variable(3)
    risk = cv.var(DATA @ w, 0.05, smoothing=0.5)
    assert cv.solve(cp.Problem(cp.Maximize(risk), [cp.norm1(w) <= 1])).value == pytest.approx(0, abs=1e-7)
    assert cv.solve(cp.Problem(cp.Maximize(risk + cp.sum(w)), [w >= 0])).status == "unbounded"


def test_what_cannot_be_smoothed_is_refused():
    w = cp.Variable(3, nonneg=True)
    for smoothing in (-0.1, 2, np.nan, "auto", True):
        with pytest.raises(cv.InputError, match="from 0"):
            cv.var(DATA @ w, 0.1, smoothing=smoothing)
    with pytest.raises(cv.InputError, match="joint"):
        cv.prob([DATA @ w >= 0, DATA @ w <= 1], smoothing=0.5)
    with pytest.raises(cv.ModelError, match="must be affine"):
        cv.solve(cp.Problem(cp.Minimize(cv.var(cp.abs(DATA @ w), 0.9, smoothing=0.5))))
    with pytest.raises(cv.ModelError, match="does not take a smoothing"):
        cv.solve(cp.Problem(cp.Maximize(cv.var(DATA @ w, 0.1, smoothing=0.5)), [cp.sum(w) == 1]), algorithm="bnb")
