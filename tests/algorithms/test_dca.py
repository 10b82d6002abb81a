import cvxpy as cp
import numpy as np
import pytest
from reference import np_var, returns

import cvxvar as cv

GRID = np.linspace(-2, 2, 40_001)


@pytest.mark.parametrize(
    "f",
    [
        lambda x: cp.maximum(cp.square(x) - cp.abs(x - 0.3), cp.exp(x) - 2),
        lambda x: cp.abs(cp.square(x) - 1.5) + 0.1 * x,
        lambda x: cp.minimum(cp.square(x - 1), cp.abs(x + 1) - 0.2),
        lambda x: -cp.abs(cp.square(x) - 3) + cp.square(x),
        lambda x: cp.square(cp.abs(x) - 1.2) + 0.1 * x,
        lambda x: cp.power(x, 4) - 3 * cp.square(x) + x,
        lambda x: cp.sum(cp.multiply(np.array([1.0, -2.0]), cp.hstack([cp.exp(x), cp.abs(x)]))),
        lambda x: cp.multiply(x, 1 - 2 * x),
        lambda x: cp.sqrt(x + 2) + cp.square(x - 1),
        lambda x: cp.log(x + 2.1) - x / 2,
        lambda x: cp.exp(-cp.square(x)) + cp.square(x) / 4,
    ],
)
def test_one_dimensional_minima_match_a_grid(f):
    x, values = cp.Variable(), []
    expr = f(x)
    for point in GRID[::20]:
        x.value = point
        values.append(expr.value)
    result = cv.solve(cp.Problem(cp.Minimize(expr), [x >= -2, x <= 2]), restarts=12)
    assert result.bound <= min(values) + 1e-7 and min(values) - 5e-3 <= result.value <= min(values) + 1e-4


@pytest.mark.parametrize(
    ("kink", "best"),
    [
        (lambda x: x[0] + cp.abs(x[0]), 2),
        (lambda x: -x[0] + cp.abs(x[0]), 2),
        (lambda x: cp.pos(x[0]), 1),
        (lambda x: cp.norm1(x) - cp.sum(x), 6),
        (lambda x: cp.norm_inf(x) - x[0], 2),
        (lambda x: cp.max(x) - x[0], 2),
        (lambda x: x[0] - cp.min(x), 2),
        (lambda x: cp.sum_largest(x, 2) - x[0] - x[1], 2),
    ],
)
def test_the_hybrid_step_leaves_a_kink(kink, best):
    x = cp.Variable(3, value=np.zeros(3))
    problem = cp.Problem(cp.Minimize(-kink(x)), [x >= -1, x <= 1])
    assert cv.solve(problem, algorithm="dca", warm_start=True, restarts=1).value == pytest.approx(-best)


def test_simplified_dca_stalls_where_the_hybrid_step_does_not():
    values = []
    for hybrid in (False, True):
        x = cp.Variable(value=0.0)
        problem = cp.Problem(cp.Minimize(x + cp.square(x) - cp.abs(x)))
        values.append(cv.solve(problem, algorithm="dca", warm_start=True, restarts=1, hybrid=hybrid).value)
    assert values == pytest.approx([0, -1], abs=1e-6)


def test_an_indefinite_quadratic_form_on_a_sphere_gives_the_least_eigenvalue():
    matrix = np.random.default_rng(0).standard_normal((4, 4))
    matrix, x = matrix + matrix.T, cp.Variable(4)
    result = cv.solve(cp.Problem(cp.Minimize(cp.quad_form(x, matrix)), [cp.norm(x) == 1]))
    assert result.value == pytest.approx(np.linalg.eigvalsh(matrix)[0], rel=1e-4)


def test_a_target_volatility_is_met_exactly_beside_a_var_floor():
    data, w = returns(120, 4), cp.Variable(4, nonneg=True)
    covariance = np.cov(data.T)
    target = 1.3 * covariance.mean()
    limits = [cp.sum(w) == 1, cp.quad_form(w, covariance) == target, cv.var(data @ w, 0.05) >= -0.03]
    assert cv.solve(cp.Problem(cp.Maximize(data.mean(0) @ w), limits)).status in ("feasible", "optimal")
    assert (
        w.value @ covariance @ w.value == pytest.approx(target, rel=1e-5)
        and np_var(data @ w.value, 0.05) >= -0.03 - 1e-9
    )


@pytest.mark.parametrize(
    "limits", [lambda x: [cp.norm(x) >= 2, cp.abs(x) <= 1], lambda x: [cp.sum_squares(x) == -1e-3]]
)
def test_a_violated_constraint_is_neither_converged_nor_called_infeasible_without_proof(limits, monkeypatch):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(x[0]), limits(x))
    assert cv.solve(problem, algorithm="dca").status == "infeasible" and x.value is None
    monkeypatch.setattr("cvxvar.algorithms.table._RULING_OUT", 0)
    result = cv.solve(problem, algorithm="dca")
    if len(limits(x)) == 1:  # the convex half of this equality has no solution, which is a proof
        assert result.status == "infeasible"
    else:
        assert result.status == "unknown" and "least violation" in result.message and "0.58578" in result.message


def test_running_out_of_iterations_is_not_infeasibility():
    x = cp.Variable(2)
    x.value = np.array([0.01, 0.0])  # the tangent at this start asks for x[0] >= 50
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [cp.sum_squares(x) >= 1, cp.abs(x) <= 1.5, x[0] <= 0.9])
    result = cv.solve(problem, algorithm="dca", max_iterations=1, warm_start=True, restarts=1)
    assert result.status == "unknown" and "max_iterations" in result.message


@pytest.mark.parametrize(
    "f", [cp.norm, lambda x: cp.pnorm(x, 3), lambda x: 3 - cp.sum(cp.sqrt(x)), lambda x: -cp.sum(cp.entr(x))]
)
def test_a_start_without_a_gradient(f):
    x = cp.Variable(2, value=np.zeros(2))
    result = cv.solve(cp.Problem(cp.Maximize(f(x) + 3 * cp.sum(x)), [x >= 0, x <= 1]), warm_start=True, restarts=1)
    assert result.status in ("feasible", "optimal") and result.value >= f(np.zeros(2)).value


@pytest.mark.parametrize(
    "f",
    [
        lambda x: cp.norm(x, "fro"),
        lambda x: cp.sum(cp.exp(x)),
        lambda x: cp.sum(cp.norm(x, axis=0)),
        lambda x: cp.sum(cp.max(x, axis=1)),
        lambda x: cp.norm(x, "nuc"),
    ],
)
def test_matrix_variables(f):
    x, upper = cp.Variable((2, 3)), np.array([[1.0, 2, 3], [6, 5, 4]])
    objective = f(x) + cp.sum(x)
    cv.solve(cp.Problem(cp.Maximize(objective), [x >= upper - 1, x <= upper]))
    assert x.value == pytest.approx(upper, abs=1e-5)


def test_gradients_of_matrix_arguments_keep_their_order():
    x, centre = cp.Variable((2, 3)), np.array([[0.1, 0.9, 0.2], [0.8, 0.3, 0.7]])
    x.value = np.full((2, 3), 0.5)
    cv.solve(cp.Problem(cp.Maximize(cp.sum(cp.square(x - centre))), [x >= 0, x <= 1]), warm_start=True, restarts=1)
    assert x.value == pytest.approx(1.0 * (centre < 0.5), abs=1e-6)


def test_results_can_be_repeated():
    def packing(seed):
        centres, radius = cp.Variable((4, 2)), cp.Variable()
        apart = [cp.norm(centres[i] - centres[j]) >= 2 * radius for i in range(4) for j in range(i)]
        cv.solve(cp.Problem(cp.Maximize(radius), [*apart, centres >= radius, centres <= 1 - radius]), seed=seed)
        assert radius.value == pytest.approx(0.25, abs=1e-5)
        return centres.value

    assert np.array_equal(packing(1), packing(1))


def test_unboundedness_is_proven_by_a_convex_restriction():
    assert cv.solve(cp.Problem(cp.Maximize(cp.norm(cp.Variable(2))))).status == "unbounded"


def test_a_term_without_a_decomposition_is_named():
    x, y = cp.Variable(name="x"), cp.Variable(name="y")
    with pytest.raises(cv.ModelError, match=r"exp\(x\) . log\(y\).*no decomposition"):
        cv.solve(cp.Problem(cp.Minimize(x + cp.multiply(cp.exp(x), cp.log(y)))))


def test_steps_that_start_afresh_on_many_scenarios_end_where_warm_ones_do(monkeypatch):
    data, w = cv.datasets.jump_diffusion(600, 5), cp.Variable(5, nonneg=True)
    problem = cp.Problem(cp.Maximize(cv.var(data @ w, 0.05)), [cp.sum(w) == 1])
    warm = cv.solve(problem, algorithm="dca").value
    monkeypatch.setattr("cvxvar.heuristics.dca.descent._MANY", 0)
    assert cv.solve(problem, algorithm="dca").value == pytest.approx(warm, rel=0.02)
