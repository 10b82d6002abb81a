"""Worst values against a transport LP on a grid."""

from itertools import product

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from reference import np_var, portfolio, returns, seeds, weights
from scipy.optimize import linprog

import cvxvar as cv

SAMPLE = np.array([[1.0, 0.5], [-0.5, 1.0], [0.0, -1.0], [0.5, 0.0], [-1.0, -0.5]])
PROBS, W, ALPHA, TARGET = np.array([0.3, 0.1, 0.25, 0.2, 0.15]), np.array([0.7, -0.4]), 0.35, 0.1
SUPPORTS = {"free": None, "box": ([-1.5, -1.0], 1.25), "half": (-1.5, None), "atoms": "atoms"}
NORMS = [1, 2, np.inf]


def measure(ball, kind, w, target=TARGET):
    return getattr(ball, kind)(w, *{"mean": (), "shortfall": (target,)}.get(kind, (ALPHA,)))


def grid(support):
    if support == "atoms":
        return SAMPLE
    axes = (
        np.arange(-1.5 if support != "free" else -9, 1.01, 0.125),
        np.arange(-1, 1.26 if support == "box" else 9, 0.125),
    )
    return np.array(list(product(*axes)))


def brute_force(kind, points, norm, radius):
    outcomes = points @ W
    cost = np.linalg.norm(SAMPLE[:, None] - points, norm, axis=2).ravel()
    rows = sp.kron(sp.identity(len(SAMPLE)), np.ones((1, len(points))))

    def lowest(values):
        return linprog(np.tile(values, len(SAMPLE)), A_ub=cost[None], b_ub=[radius], A_eq=rows, b_eq=PROBS).fun

    if kind == "mean":
        return lowest(outcomes)
    if kind == "shortfall":
        return -lowest(-np.maximum(TARGET - outcomes, 0))
    if kind == "cvar":  # only the mass that ends in the tail need move
        limits, whole = sp.vstack([rows, cost[None]]), np.ones((1, len(cost)))
        return linprog(np.tile(outcomes, len(SAMPLE)) / ALPHA, limits, [*PROBS, radius], whole, [ALPHA]).fun
    levels = np.unique(outcomes.round(9))
    low, high = -1, len(levels) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (
            (low, middle) if -lowest(-1.0 * (outcomes <= levels[middle] + 1e-9)) >= ALPHA - 1e-9 else (middle, high)
        )
    return levels[high]


@pytest.mark.parametrize("radius", [0.06, 0.7])
@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("support", SUPPORTS)
@pytest.mark.parametrize("kind", ["mean", "cvar", "shortfall", "var"])
def test_worst_values_and_distributions(kind, support, norm, radius):
    ball = cv.KantorovichBall(SAMPLE, radius, probs=PROBS, norm=norm, support=SUPPORTS[support])
    w = cp.Variable(2, value=W)
    expr, sign = measure(ball, kind, w), -1 if kind == "shortfall" else 1
    value = float(expr.value)
    # The grid restricts the adversary, by at most its spacing.
    coarseness = 1e-7 if support == "atoms" else 0.125 * np.abs(W).sum() if kind == "var" else 0.02
    assert -1e-6 <= sign * (brute_force(kind, grid(support), norm, radius) - value) <= coarseness

    worst = ball.worst_distribution(expr)
    assert cv.kantorovich_distance(SAMPLE, worst.atoms, probs_a=PROBS, probs_b=worst.probs, norm=norm) <= radius * (
        1 + 1e-4
    )
    args = {"mean": (), "shortfall": (TARGET,)}.get(kind, (ALPHA,))
    assert getattr(cv, kind)(worst.atoms @ W, *args, probs=worst.probs).value == pytest.approx(value, abs=1e-5)
    assert support in ("free", "atoms") or worst.atoms.min() >= -1.5

    t = cp.Variable()
    problem = cp.Problem(cp.Maximize(t), [w == W, sign * expr >= t])
    assert sign * problem.solve(method="cvxvar") == pytest.approx(value, abs=1e-5)
    if kind != "var":
        assert sign * problem.solve(solver=cp.CLARABEL) == pytest.approx(value, abs=1e-5)


def robust_problem(radius, norm, support):
    data, w = returns(25, 3), cp.Variable(3)
    ball = cv.KantorovichBall(
        data, radius, norm=norm, support={"free": None, "box": (data.min(), data.max()), "atoms": "atoms"}[support]
    )
    limits = [cp.sum(w) == 1, w >= -0.2, ball.shortfall(w, 0) <= 0.0085]
    return cp.Problem(cp.Maximize(ball.mean(w) + 0.1 * ball.cvar(w, 0.2) + cv.mean(data @ w)), limits)


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("support", ["free", "box", "atoms"])
def test_exchange_the_fast_path_and_plain_cvxpy_agree(norm, support):
    problem = robust_problem(0.002, norm, support)
    optimum = problem.solve(solver=cp.CLARABEL)
    for algorithm in ("auto", "exchange"):
        result = cv.solve(problem, algorithm=algorithm)
        assert result.status == "optimal" and result.value == pytest.approx(optimum, abs=2e-7)


@pytest.mark.parametrize("kind", ["cvar", "var"])
def test_values_worsen_with_the_radius_and_end_at_equal_weights(kind):
    data, w, radius = returns(60, 4), cp.Variable(4, nonneg=True), cp.Parameter()
    problem = cp.Problem(cp.Maximize(getattr(cv.KantorovichBall(data, radius), kind)(w, 0.1)), [cp.sum(w) == 1])
    values = []
    for radius.value in [0, 1e-5, 1e-4, 1e-3, 1]:
        values.append(problem.solve(method="cvxvar"))
    assert values == sorted(values, reverse=True) and w.value == pytest.approx(np.full(4, 0.25), abs=1e-6)
    assert kind == "cvar" or values[0] == pytest.approx(cv.solve(portfolio(data, 0.1)[0]).value, rel=2e-4)


@pytest.mark.parametrize("seed", seeds(1, 3))
@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("support", ["free", "box", "atoms"])
def test_worst_var_matches_a_scan_of_two_assets(support, norm, seed):
    data, probs, w = returns(18, 2, seed), weights(18) if seed == 2 else None, cp.Variable(2, nonneg=True)
    limits = {"free": None, "box": (data.min(0), None), "atoms": "atoms"}[support]
    expr = cv.KantorovichBall(data, 0.0012, norm=norm, support=limits, probs=probs).var(w, 0.25)
    shares, scan = np.linspace(0, 1, 101), []
    for share in shares:
        w.value = np.array([share, 1 - share])
        scan.append(expr.value)
    result = cv.solve(cp.Problem(cp.Maximize(expr), [cp.sum(w) == 1]), algorithm="auto" if support == "box" else "bnb")
    assert result.status == "optimal" or support == "box"
    assert max(scan) - 2e-6 <= result.value <= max(scan) + 3e-4 and result.bound >= max(scan) - 1e-8
    assert result.value <= np_var(data @ w.value, 0.25, probs)
    floor = (max(scan) + scan[-1]) / 2 - 1e-6
    assert (
        cv.solve(cp.Problem(cp.Maximize(w[0]), [cp.sum(w) == 1, expr >= floor])).value
        >= shares[np.array(scan) >= floor].max() - 1e-4
    )


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("columns", [1, 3])
def test_distance_matches_the_full_transport_lp(norm, columns):
    a, b, p, q = returns(30, columns, 1), returns(25, columns, 2), weights(30), weights(25)
    plan = cp.Variable((30, 25), nonneg=True)
    cost = cp.sum(cp.multiply(plan, np.linalg.norm(a[:, None] - b, norm, axis=2)))
    expected = cp.Problem(cp.Minimize(cost), [cp.sum(plan, axis=1) == p, cp.sum(plan, axis=0) == q]).solve(
        solver=cp.HIGHS
    )
    assert cv.kantorovich_distance(a, b, probs_a=p, probs_b=q, norm=norm) == pytest.approx(expected, rel=1e-6)
