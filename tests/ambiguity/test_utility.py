"""The worst expected utility, against the transport LP over a grid of the support."""

from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from reference import weights
from scipy.optimize import linprog

import cvxvar as cv
from cvxvar.ambiguity import expressions

pytestmark = pytest.mark.oldest

SCENARIOS = np.array([[1.0, 0.5], [-0.5, 0.25], [0.5, -0.25], [0.75, 1.25], [-0.25, -0.75]])
SLOPES, INTERCEPTS = np.array([1.0, 3.0, 0.2, 2.0, 1.0]), np.array([0.0, 0.4, 0.5, 1.5, 0.3])  # two never bind
PROBS, W = weights(5), np.array([0.7, 0.3])
SUPPORTS = {"free": None, "box": (-1, 1.5), "floor": (-1, None), "atoms": "atoms"}


def utility(x):
    return np.min(np.outer(x, SLOPES) + INTERCEPTS, axis=1)


def transported(targets, w, radius, norm):
    costs = np.linalg.norm(SCENARIOS[:, None] - targets, norm, axis=2)
    sources = np.kron(np.eye(5), np.ones(len(targets)))
    return linprog(np.tile(utility(targets @ w), 5), [costs.ravel()], [radius], sources, PROBS).fun


@pytest.mark.parametrize("support", SUPPORTS)
@pytest.mark.parametrize("norm", [1, 2, np.inf])
@pytest.mark.parametrize("radius", [0, 0.1, 0.8])
def test_the_value_and_its_distribution(support, norm, radius):
    ball = cv.KantorovichBall(SCENARIOS, radius, probs=PROBS, norm=norm, support=SUPPORTS[support])
    worst = ball.expected_utility(W, SLOPES, INTERCEPTS)
    grid = np.array(list(product(np.arange(-3 if support == "free" else -1, 1.51, 0.125), repeat=2)))
    on_grid = transported(SCENARIOS if support == "atoms" else grid, W, radius, norm)
    assert on_grid - (2e-3 if norm == 2 else 1e-7) <= worst.value <= on_grid + 1e-7
    stress = ball.worst_distribution(worst)
    assert stress.probs @ utility(stress.atoms @ W) == pytest.approx(worst.value, abs=1e-5)
    assert (
        cv.kantorovich_distance(SCENARIOS, stress.atoms, probs_a=PROBS, probs_b=stress.probs, norm=norm)
        <= radius + 1e-6
    )


@pytest.mark.parametrize("support", SUPPORTS)
@pytest.mark.parametrize("norm", [1, 2])
@pytest.mark.parametrize("how", ["plain", "auto", "exchange"])
@pytest.mark.slow
def test_the_best_weights_against_a_scan(support, norm, how):
    ball, w = cv.KantorovichBall(SCENARIOS, 0.2, probs=PROBS, norm=norm, support=SUPPORTS[support]), cp.Variable(2)
    scan = max(ball.expected_utility([x, 1 - x], SLOPES, INTERCEPTS).value for x in np.linspace(-0.2, 1.2, 15))
    worst = ball.expected_utility(w, SLOPES, INTERCEPTS)
    problem = cp.Problem(cp.Maximize(worst), [cp.sum(w) == 1, w >= -0.2])
    if how == "plain":
        problem.solve(solver=cp.CLARABEL)
        assert problem.solution.opt_val == pytest.approx(worst.value, abs=1e-6)
    else:
        assert cv.solve(problem, algorithm=how).status == "optimal"
    assert scan - 1e-4 <= worst.value <= scan + 0.02


def test_atoms_need_no_row_for_each_pair(monkeypatch):
    w, values = cp.Variable(2, nonneg=True), []
    for rows in (10**6, 1):
        monkeypatch.setattr(expressions, "PLAIN_ROWS", rows)
        worst = cv.KantorovichBall(SCENARIOS / 100, 0.002, support="atoms").expected_utility(
            w, SLOPES, INTERCEPTS / 100
        )
        problem = cp.Problem(cp.Maximize(worst), [cp.sum(w) == 1])
        values.append(problem.solve(solver=cp.CLARABEL) if rows > 1 else cv.solve(problem).value)
    assert values[0] == pytest.approx(values[1], abs=1e-7)


@pytest.mark.parametrize(("slopes", "intercepts"), [([1, 2], [0]), ([], []), ([np.nan], [0]), ([[1]], [[0]])])
def test_bad_pieces_are_refused(slopes, intercepts):
    with pytest.raises(cv.InputError, match="one of each"):
        cv.KantorovichBall(SCENARIOS, 0.1).expected_utility(W, slopes, intercepts)
