"""Answers to difference-of-convex problems: against enumeration and closed forms, in any units, and with proofs."""

from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from reference import assert_bounds_valid, returns

import cvxvar as cv
from cvxvar.heuristics.reverse_convex import descend
from cvxvar.model.core import Core, Rows

pytestmark = pytest.mark.oldest

COV = np.cov(returns(300, 5).T)
COV /= COV[0, 0]


def parity(scale, size):
    w = cp.Variable(5, nonneg=True)
    rules = [cp.sum(w) == size, cp.multiply(w, scale * COV @ w) == cp.quad_form(w, scale * COV) / 5]
    cv.solve(cp.Problem(cp.Minimize(0), rules))
    return w.value / size


def capped_group(scale, size):
    w = cp.Variable(5, nonneg=True)
    cap = w[:2] @ (scale * COV @ w)[:2] <= 0.25 * cp.quad_form(w, scale * COV)
    cv.solve(cp.Problem(cp.Minimize(cp.quad_form(w, scale * COV)), [cp.sum(w) == size, cap]))
    return w.value / size


def target_risk(scale, size):
    w = cp.Variable(5, nonneg=True)
    risk = cp.sum_squares(scale**0.5 * np.linalg.cholesky(COV).T @ w)
    cv.solve(cp.Problem(cp.Minimize(np.arange(5.0) ** 2 @ w), [cp.sum(w) == size, risk == 0.7 * scale * size**2]))
    return w.value / size


def rectangle(scale, size):
    a, b = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    cv.solve(cp.Problem(cp.Maximize(a * b), [a / scale + 2 * b / size <= 1]))
    return np.array([a.value / scale, b.value / size])


@settings(max_examples=16, deadline=None, derandomize=True, database=None, phases=[Phase.generate])
@given(st.sampled_from([parity, capped_group, target_risk, rectangle]), st.floats(-8, 6), st.floats(-3, 6))
def test_the_answer_does_not_depend_on_units(model, scale, size):
    assert model(10**scale, 10**size) == pytest.approx(model(1.0, 1.0), abs=3e-3)


def test_risk_parity_against_its_convex_form():
    y = cp.Variable(5)
    cp.Problem(cp.Minimize(cp.quad_form(y, COV) - cp.sum(cp.log(y)))).solve(solver=cp.CLARABEL)
    assert parity(1e-4, 1.0) == pytest.approx(y.value / y.value.sum(), abs=1e-4)


def test_a_descent_leaves_a_local_maximum():
    x = cp.Variable(2, value=-np.full(2, 0.5**0.5))
    problem = cp.Problem(cp.Minimize(cp.sum(x) * -1), [cp.norm(x) == 1])
    result = cv.solve(problem, warm_start=True, algorithm=lambda model, run: descend(model, run, run.starts[0]))
    assert result.value == pytest.approx(-(2**0.5), abs=1e-5)


def test_the_best_corner_of_a_box_is_found_on_nearly_all_seeds():
    corners, found = np.array(list(product([0, 1], repeat=11))), 0
    for seed in range(10):
        matrix, x = np.random.default_rng(seed).standard_normal((11, 11)), cp.Variable(11, bounds=[0, 1])
        value = cv.solve(cp.Problem(cp.Maximize(cp.sum_squares(matrix @ x))), seed=seed).value
        found += value == pytest.approx(((corners @ matrix.T) ** 2).sum(1).max())
    assert found >= 9


def test_a_variable_that_only_names_an_expression_does_not_spoil_the_starts():
    found = 0
    for seed in range(4):
        rng = np.random.default_rng(seed)
        sensing, x, named = rng.random((2, 30, 16)), cp.Variable(16), cp.Variable((2, 30))
        sizes = np.linalg.norm(sensing @ rng.random(16), axis=0)
        rules = [named == cp.vstack([sensing[0] @ x, sensing[1] @ x]), cp.norm(named, axis=0) == sizes]
        found += cv.solve(cp.Problem(cp.Minimize(0), rules)).status == "optimal"
    assert found >= 3


def test_starts_lie_inside_the_domain_of_a_log_determinant():
    samples, covariance = np.random.default_rng(0).standard_normal((6, 3)), cp.Variable((3, 3))
    fit = sum(cp.matrix_frac(sample, covariance) for sample in samples) / 6
    for algorithm in ("auto", "dca"):
        result = cv.solve(cp.Problem(cp.Minimize(cp.log_det(covariance) + fit)), algorithm=algorithm)
        assert result.value == pytest.approx(np.linalg.slogdet(samples.T @ samples / 6)[1] + 3, abs=1e-4)


def test_threads_change_nothing():
    def packing(threads):
        centres, radius = cp.Variable((5, 2)), cp.Variable()
        apart = [cp.norm(centres[i] - centres[j]) >= 2 * radius for i in range(5) for j in range(i)]
        cv.solve(cp.Problem(cp.Maximize(radius), [*apart, centres >= radius, centres <= 1 - radius]), threads=threads)
        assert radius.value == pytest.approx((2**0.5 - 1) / 2, abs=1e-5)
        return centres.value

    assert np.array_equal(packing(1), packing(3))


SURFACES = {
    "squares": lambda x, a: cp.sum_squares(a[:2] @ x - a[2]) - 2 * cp.norm1(x),
    "norm": lambda x, a: cp.norm(a[:2] @ x - a[2]) - cp.sum_squares(x),
    "indefinite": lambda x, a: cp.quad_form(x, np.diag([1.0, -1.0]) + 0.3 * (a[:2] + a[:2].T)) + a[2] @ x,
    "product": lambda x, a: (a[0] @ x) * (a[1] @ x + 1),
    "logarithms": lambda x, a: cp.log(x[0] + 1.5) - cp.sum(cp.log(np.abs(a) @ (x + 1) + 0.1)) / 3,
    "maximum": lambda x, a: cp.max(a @ x) + cp.log_sum_exp(2 * x) - 2 * cp.sum_squares(x),
}


@pytest.mark.parametrize("name", SURFACES)
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_a_small_bounded_problem_is_proven(name, seed):
    x, values = cp.Variable(2), []
    surface = SURFACES[name](x, np.random.default_rng(seed).standard_normal((3, 2)))
    for x.value in map(np.array, product(np.linspace(-1, 1, 21), repeat=2)):
        values.append(surface.value if np.hypot(*x.value) >= 0.45 else -np.inf)
    result = cv.solve(cp.Problem(cp.Maximize(surface), [cp.abs(x) <= 1, cp.norm(x) >= 0.45]), algorithm="bnb")
    assert result.status == "optimal" and max(values) - 1e-4 * abs(max(values)) <= result.value <= max(values) + 0.3
    assert_bounds_valid(result, max(values), maximise=True, slack=1e-6)


def test_the_default_proves_the_nearest_point_on_a_circle_and_an_empty_set():
    x = cp.Variable(2)
    result = cv.solve(cp.Problem(cp.Minimize(cp.norm1(x - 0.1)), [cp.norm(x) == 1]))
    assert result.status == "optimal" and result.value == pytest.approx(0.99**0.5 - 0.1, rel=1e-4)
    assert cv.solve(cp.Problem(cp.Minimize(x[0]), [cp.norm(x) >= 1.5, cp.abs(x) <= 1])).status == "infeasible"


def test_a_proof_without_bounds_says_what_it_needs():
    x = cp.Variable(2)
    result = cv.solve(cp.Problem(cp.Minimize(cp.sum_squares(x) - cp.norm(x - 1))), algorithm="bnb")
    assert result.status == "feasible" and "Bound the variables" in result.message


@pytest.mark.parametrize("sense", [cp.Maximize, cp.Minimize])
def test_complex_variables(sense):
    rng = np.random.default_rng(0)
    matrix, z = rng.standard_normal((3, 3)) + 1j * rng.standard_normal((3, 3)), cp.Variable(3, complex=True)
    values = np.linalg.svd(matrix, compute_uv=False)[0 if sense is cp.Maximize else -1]
    assert cv.solve(cp.Problem(sense(cp.norm(matrix @ z)), [cp.norm(z) == 1])).value == pytest.approx(values, rel=1e-4)
    form = matrix + matrix.conj().T
    extreme = np.linalg.eigvalsh(form)[-1 if sense is cp.Maximize else 0]
    result = cv.solve(cp.Problem(sense(cp.real(cp.quad_form(z, form))), [cp.norm(z) <= 1]))
    assert result.value == pytest.approx(extreme, rel=1e-4)
    result = cv.solve(cp.Problem(cp.Maximize(cp.real(matrix[0] @ z)), [cp.abs(z) == 1]))
    assert result.value == pytest.approx(np.abs(matrix[0]).sum(), rel=1e-4)


@pytest.mark.parametrize("size", [1.0, 1e4, 1e8])
def test_a_bound_on_squares_is_checked_against_its_own_size(size):
    """The bound in a product's cone cancels against a square as large, so a miss of 1% would be a false gain."""
    empty, free = np.zeros(0), np.full(2, np.inf)
    rows = Rows.of(np.arange(2), np.zeros((0, 2)), empty)
    core = Core(np.zeros(2), None, 0.0, -free, free, np.zeros(2, dtype=bool), rows, None, empty, ())
    core = core.with_cones(np.arange(2), np.array([[1.0, 0], [1, 0], [0, 1]]), np.array([0.25, -0.25, 0]))
    assert core.violation(np.array([size, size**0.5])) < 1e-7
    assert core.violation(np.array([0.99 * size, size**0.5])) > 1e-3
