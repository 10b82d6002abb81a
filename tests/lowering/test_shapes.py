"""Every shape of model, against enumeration."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from reference import Ours, assert_bounds_valid, enumerated, returns, weights

import cvxvar as cv

pytestmark = pytest.mark.oldest

R, OTHER, P = returns(11, 3, 1), returns(7, 3, 2), weights(11)
MU, COV, W0 = R.mean(0), np.cov(R.T), np.array([0.5, 0.3, 0.2])


def simplex():
    w = cp.Variable(3, nonneg=True)
    return w, [cp.sum(w) == 1]


def on_simplex(sense, objective, constraints=lambda t, w: []):
    def build(t):
        w, budget = simplex()
        return cp.Problem(sense(objective(t, w)), budget + constraints(t, w))

    return build


def best_var(x):
    return on_simplex(cp.Maximize, lambda t, w: t.gain(x(w), 0.25))


def floor(t, w):
    return [t.gain(R @ w, 0.25) >= -0.012]


def long_short(t):
    w = cp.Variable(3)
    return cp.Problem(cp.Maximize(MU @ w), [cp.sum(w) == 1, cp.norm1(w) <= 2, cp.norm1(w - W0) <= 1.5, *floor(t, w)])


def open_core(t):
    w = cp.Variable(3)
    return cp.Problem(cp.Maximize(t.gain(R @ w, 0.15)), [cp.sum(w) == 1])


def matrix_variable(t):
    w = cp.Variable((3, 2), nonneg=True)
    return cp.Problem(
        cp.Maximize(t.gain((R @ w)[:, 0] + 0.5 * R @ w[:, 1], 0.25)), [cp.sum(w, axis=0) == 1, w[0, 1] >= 0.4]
    )


def semidefinite(t):
    x = cp.Variable((3, 3), PSD=True)
    return cp.Problem(cp.Maximize(t.gain(R @ cp.diag(x), 0.25) + 0.01 * x[0, 1]), [cp.trace(x) == 1])


def cardinality(t):
    (w, budget), held = simplex(), cp.Variable(3, boolean=True)
    return cp.Problem(cp.Maximize(t.gain(R @ w, 0.25)), [*budget, w <= 0.7 * held, cp.sum(held) <= 2])


def lots(t):
    n = cp.Variable(3, integer=True)
    return cp.Problem(cp.Maximize(MU @ n), [n >= 0, cp.sum(n) == 7, t.gain(R @ n, 0.25) >= -0.085])


def bounded(t):
    w = cp.Variable(3, bounds=[-0.2, 0.6])
    return cp.Problem(cp.Maximize(t.gain(R @ w, 0.25)), [cp.sum(w) == 1])


def supply(t):
    x = cp.Variable(3, nonneg=True)
    stock = np.ones((11, 1)) @ cp.reshape(x, (1, 3), order="C")
    return cp.Problem(cp.Minimize(W0 @ x), t.chance([stock - 1e4 * np.abs(R)], 0.75, P))


SHAPES = {
    "objective": best_var(lambda w: R @ w),
    "transposed": best_var(lambda w: w @ R.T),
    "sparse": best_var(lambda w: sp.csr_array(R * (np.abs(R) > 0.004)) @ w),
    "benchmark": best_var(lambda w: 100 * (R @ w - R[:, 0] / 3) / 2 + 1),
    "stacked": best_var(lambda w: cp.hstack([R[:6] @ w, -(OTHER @ w)[1:5]])),
    "row factors": best_var(lambda w: cp.multiply(R @ w, 1 + P)),
    "trading cost": best_var(lambda w: R @ w - 0.002 * cp.norm1(w - W0)),
    "scenario cost": best_var(lambda w: R @ w - np.abs(R) @ cp.abs(w - W0) / 5),
    "log": best_var(lambda w: cp.log(1 + R @ w)),
    "logs": best_var(lambda w: cp.log(1 + R @ w) + cp.sqrt(1 + R[::-1] @ w)),
    "capped": best_var(lambda w: cp.minimum(R @ w, R[::-1] @ w + 0.01)),
    "floor": on_simplex(cp.Maximize, lambda t, w: MU @ w, floor),
    "weighted": on_simplex(cp.Maximize, lambda t, w: t.gain(R @ w, 0.25, P)),
    "loss": on_simplex(cp.Minimize, lambda t, w: t.loss(-R @ w + 0.01 * cp.sum_squares(w), 0.8)),
    "weighted loss": on_simplex(cp.Maximize, lambda t, w: MU @ w, lambda t, w: [t.loss(-R @ w, 0.8, P) <= 0.016]),
    "negated": on_simplex(cp.Minimize, lambda t, w: -2 * t.gain(R @ w, 0.25) + 30 * cp.quad_form(w, COV)),
    "inside max": on_simplex(cp.Minimize, lambda t, w: cp.maximum(-t.gain(R @ w, 0.25), 0.02 * w[0], 0.02 * w[1])),
    "two terms": on_simplex(cp.Maximize, lambda t, w: t.gain(R @ w, 0.15) - t.loss(-OTHER @ w, 0.8)),
    "quadratic": on_simplex(cp.Minimize, lambda t, w: cp.quad_form(w, COV), floor),
    "cone": on_simplex(cp.Maximize, lambda t, w: t.gain(R @ w, 0.25), lambda t, w: [cp.norm(w) <= 0.62]),
    "entropy": on_simplex(cp.Maximize, lambda t, w: t.gain(R @ w, 0.25) + 0.003 * cp.sum(cp.entr(w))),
    "with cvar": on_simplex(
        cp.Maximize, lambda t, w: t.gain(R @ w, 0.25) + 0.3 * cv.cvar(R @ w, 0.3) - 0.2 * cv.gini(R @ w)
    ),
    "chance": on_simplex(cp.Maximize, lambda t, w: MU @ w, lambda t, w: t.chance([R @ w + 0.012], 9 / 11)),
    "joint": on_simplex(
        cp.Maximize, lambda t, w: MU @ w, lambda t, w: t.chance([R @ w + 0.02, 0.02 - R[::-1] @ w], 0.7, P)
    ),
    **{
        f.__name__: f
        for f in (long_short, open_core, matrix_variable, semidefinite, cardinality, lots, bounded, supply)
    },
}


@pytest.mark.parametrize("name", SHAPES)
def test_shape(name):
    build = SHAPES[name]
    optimum = enumerated(build)
    assert np.isfinite(optimum)
    slack = 1e-7 + 1e-6 * abs(optimum)
    for algorithm in ("auto", "bnb", "dca", "gncp", "larsen"):
        problem = build(Ours())
        result, maximise = cv.solve(problem, algorithm=algorithm), isinstance(problem.objective, cp.Maximize)
        assert_bounds_valid(result, optimum, maximise, slack)
        if algorithm in ("auto", "bnb"):
            assert result.status == "optimal"
            assert result.value == pytest.approx(optimum, rel=1e-4, abs=slack)
        if algorithm == "dca" or result.status != "unknown":
            assert problem.objective.value == pytest.approx(result.value)
            assert (result.value - optimum) * (1 if maximise else -1) <= slack
            assert all(np.max(constraint.violation()) <= 1e-6 for constraint in problem.constraints)


def test_cardinality_with_a_quadratic_objective():
    def build(t, support=None):
        w, budget = simplex()
        if support is not None:
            return cp.Problem(cp.Minimize(cp.quad_form(w, 1e4 * COV)), [*budget, w[support] == 0, *floor(t, w)])
        held = cp.Variable(3, boolean=True)
        return cp.Problem(
            cp.Minimize(cp.quad_form(w, 1e4 * COV)), [*budget, w <= held, cp.sum(held) <= 2, *floor(t, w)]
        )

    result = cv.solve(build(Ours()))
    assert result.status == "optimal"
    assert result.value == pytest.approx(min(enumerated(lambda t, i=i: build(t, i)) for i in range(3)), rel=1e-4)


@pytest.mark.parametrize("solver", ["SCS", "SCIPY", "CLARABEL", "HIGHS"])
@pytest.mark.parametrize("name", ["floor", "cardinality"])
def test_other_solvers(name, solver):
    assert cv.solve(SHAPES[name](Ours()), solver=solver).value == pytest.approx(enumerated(SHAPES[name]), rel=2e-4)


@pytest.mark.parametrize("name", ["cone", "semidefinite", "entropy", "quadratic"])
def test_cones_through_another_solver(name):
    ours = cv.solve(SHAPES[name](Ours()), solver="SCS", algorithm="cvar")
    assert ours.value == pytest.approx(cv.solve(SHAPES[name](Ours()), algorithm="cvar").value, rel=1e-3)


def test_parameters_are_refilled_without_a_new_lowering(monkeypatch):
    from cvxvar.lowering import lowered

    level, data, aversion = cp.Parameter(), cp.Parameter(R.shape), cp.Parameter(nonneg=True)

    def build(t, level=level, data=data, aversion=aversion):
        w, budget = simplex()
        return cp.Problem(cp.Maximize(MU @ w - aversion * cp.norm1(w - W0)), [*budget, t.gain(data @ w, 0.25) >= level])

    problem = build(Ours())
    for values in [(-0.012, R, 0.0), (-0.025, 2 * R[::-1], 0.001), (0.5, R, 0.0)]:
        level.value, data.value, aversion.value = values
        assert problem.solve(method="cvxvar") == pytest.approx(enumerated(lambda t, v=values: build(t, *v)), rel=1e-4)
        monkeypatch.setattr(lowered, "rewritten", None)


def test_the_scenario_matrix_stays_out_of_the_compiler(monkeypatch):
    data, sizes, compile_ = returns(3000, 4), [], cp.Problem.get_problem_data

    def spy(problem, *args, **kwargs):
        sizes.extend(constant.size for constant in problem.constants())
        return compile_(problem, *args, **kwargs)

    monkeypatch.setattr(cp.Problem, "get_problem_data", spy)
    w = cp.Variable(4, nonneg=True)
    limits = [
        cp.sum(w) == 1,
        cv.cvar(sp.csr_array(data) @ w, 0.05) >= -0.1,
        cv.mean(data @ w) >= 0,
        cv.prob(data @ w >= -0.1) >= 0.9,
    ]
    cv.solve(cp.Problem(cp.Maximize(cv.var(w @ data.T - 0.001 * cp.norm1(w), 0.05)), limits), restarts=1)
    assert 0 < max(sizes) < 100
