import copy
import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from reference import returns, weights

import cvxvar as cv

pytestmark = pytest.mark.oldest

X = np.random.default_rng(0).standard_normal(24).round(1)  # rounding makes ties
COPIES = np.random.default_rng(1).integers(0, 4, 24)  # unequal weights, some of them zero


def definitions(x):
    """On equally likely outcomes."""
    levels = (np.arange(20_000) + 0.5) / 20_000
    quantiles = np.sort(x)[(0.3 * levels * len(x)).astype(int)]
    return {
        "var": ((0.3,), np.quantile(x, 0.3, method="inverted_cdf")),
        "mean": ((), x.mean()),
        "cvar": ((0.3,), quantiles.mean()),
        "weighted_cvar": (([0.3, 1], [2, 3]), 2 * quantiles.mean() + 3 * x.mean()),
        "tail_gini": ((0.3,), (2 * (1 - levels) * quantiles).mean()),
        "worst": ((), x.min()),
        "shortfall": ((0.2,), np.maximum(0.2 - x, 0).mean()),
        "semideviation": ((), np.maximum(x.mean() - x, 0).mean()),
        "mad": ((), np.abs(x - x.mean()).mean()),
        "gini": ((), np.abs(x[:, None] - x).mean() / 2),
    }


@pytest.mark.parametrize("name", definitions(X))
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("shape", [(24,), (24, 1), (1, 24)])
def test_values_match_the_definitions(name, weighted, shape):
    args, expected = definitions(np.repeat(X, COPIES) if weighted else X)[name]
    probs = COPIES / COPIES.sum() if weighted else None
    x = cp.Variable(shape)
    expr = getattr(cv, name)(x, *args, probs=probs)
    assert expr.shape == () and expr.value is None
    x.value = X.reshape(shape)
    assert expr.value == pytest.approx(expected, abs=2e-4 if "cvar" in name or name == "tail_gini" else 1e-12)
    assert getattr(cv, name)(X.reshape(shape), *args, probs=probs).value == pytest.approx(expr.value)
    assert copy.deepcopy(expr).value == expr.value


@pytest.mark.parametrize(
    ("alpha", "rank"), [(0.07, 7), (0.05, 5), (0.95, 95), (0.001, 1), (0.0701, 8), (np.float32(0.05), 5)]
)
def test_a_product_within_rounding_of_a_whole_number_is_that_number(alpha, rank):
    assert cv.var(np.arange(1, 101), alpha).value == rank
    assert cv.var(np.arange(1, 101), alpha, probs=np.full(100, 0.01)).value == rank


def test_curvature_sign_and_monotonicity():
    x = cp.Variable(5)
    for rising in (lambda y: cv.cvar(y, 0.4), lambda y: cv.tail_gini(y, 0.4), cv.worst):
        assert rising(x).is_concave() and not rising(x).is_convex()
        assert rising(cp.sqrt(x)).is_concave() and rising(cp.sqrt(x)).is_nonneg()
        assert not rising(cp.square(x)).is_dcp()
    for spread in (cv.mad, cv.gini, cv.semideviation):
        assert spread(x).is_convex() and spread(x).is_nonneg() and not spread(cp.sqrt(x)).is_dcp()
    assert cv.shortfall(cp.sqrt(x), 1).is_convex()
    assert cv.mean(x).is_affine() and not cv.var(x, 0.4).is_dcp()


def test_plain_cvxpy_tells_atoms_with_different_settings_apart():
    data, w = returns(30, 3), cp.Variable(3, nonneg=True)
    x = data @ w
    parts = [
        cv.cvar(x, 0.1),
        cv.cvar(x, 0.5),
        cv.cvar(x, 0.1, weights(30)),
        -cv.mad(x),
        cv.mean(x),
        cv.mean(x, weights(30)),
    ]
    problem = cp.Problem(cp.Maximize(sum(parts)), [cp.sum(w) == 1])
    assert problem.solve() == pytest.approx(problem.solution.opt_val, abs=1e-7)
    assert problem.solve() == pytest.approx(problem.solution.opt_val, abs=1e-7)  # now that the variables have values


def test_gini_costs_no_more_than_its_data_and_refuses_plain_cvxpy_when_large():
    w = cp.Variable(3, nonneg=True)
    x = returns(20_000, 3) @ w
    tracemalloc.start()
    objectives = [cp.Minimize(cv.gini(x)), cp.Maximize(cv.tail_gini(x, 0.5))]
    assert tracemalloc.get_traced_memory()[1] < 10e6
    tracemalloc.stop()
    for objective in objectives:
        with pytest.raises(cv.ModelError, match='method="cvxvar"'):
            cp.Problem(objective, [cp.sum(w) == 1]).solve()


def test_gradient_matches_finite_differences():
    data, w = returns(30, 3), cp.Variable(3, value=[0.2, 0.3, 0.5])
    expr = cv.cvar(data @ w, 0.2)
    gradient, before = np.ravel(expr.grad[w].todense()), expr.value
    w.value = w.value + np.array([1e-7, 0, 0])
    assert (expr.value - before) / 1e-7 == pytest.approx(gradient[0], rel=1e-5)


def test_prob_counts_joint_events_and_thresholds():
    x = cp.Variable((4, 2), value=np.array([[1, 1], [-1e-12, 1], [1, -1], [-1e-4, 1]]))
    assert cv.prob(x >= 0).value == 0.5
    assert cv.prob([x[:, 0] >= 0, x[:, 1] <= 0], probs=[0.1, 0.2, 0.3, 0.4]).value == pytest.approx(0.3)


def test_jump_diffusion_is_seeded_and_has_a_heavy_left_tail():
    data = cv.datasets.jump_diffusion(20_000, 4, seed=3)
    assert np.array_equal(data, cv.datasets.jump_diffusion(20_000, 4, seed=3)) and data.min() > -1
    logs = np.log1p(data)
    assert (((logs - logs.mean(0)) ** 3).mean(0) < 0).all()
