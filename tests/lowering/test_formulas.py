"""Outcomes that are not affine, and the axis of an atom, against enumeration and NumPy."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from reference import Ours, enumerated, np_var, plain_cvar, returns, weights

import cvxvar as cv
from cvxvar.lowering.lowered import lower

pytestmark = pytest.mark.oldest

A, B, C = (returns(9, 3, seed) for seed in range(3))
CUBE = np.stack([A, B, C], axis=1).reshape(27, 3)


def table(w):
    return cp.reshape(CUBE @ w, (9, 3), order="C")


LOSSES = {
    "abs": lambda w: cp.abs(A @ w - 0.004),
    "pos": lambda w: cp.pos(0.01 - A @ w) - 0.3 * (B @ w),
    "minimum": lambda w: -cp.minimum(A @ w, B @ w, 0.003),
    "max": lambda w: cp.max(table(w), axis=1),
    "max of abs": lambda w: cp.max(cp.abs(table(w)), axis=1) + cp.abs(B @ w) / 2,
    "nested": lambda w: cp.maximum(cp.abs(A @ w), B @ w),
    "norm 1": lambda w: cp.norm(table(w), 1, axis=1),
    "norm 2": lambda w: cp.norm(table(w), 2, axis=1),
    "norm inf": lambda w: cp.norm(table(w), "inf", axis=1),
    "sum of squares": lambda w: 50 * cp.sum(cp.square(table(w)), axis=1),
    "square": lambda w: cp.square(10 * (A @ w) - 0.1),
    "exp": lambda w: cp.exp(-10 * (A @ w)),
    "drawdown": lambda w: cp.cummax(cp.cumsum(A @ w)) - cp.cumsum(A @ w) + 0.1 * (B @ w),
    "product of products": lambda w: cp.max(cp.abs((A[:, :1] @ cp.reshape(w, (1, 3), order="C") + B) @ C[:3]), axis=1),
}


@pytest.mark.parametrize("name", LOSSES)
@pytest.mark.parametrize("weighted", [False, True])
def test_the_optimum_is_that_of_enumeration_and_needs_no_column_per_scenario(name, weighted):
    probs = np.append(weights(8), 0.0) if weighted else None

    def build(terms):
        w = cp.Variable(3, nonneg=True)
        loss = terms.loss(LOSSES[name](w), 0.8, probs)
        return cp.Problem(cp.Minimize(loss + 0.001 * w[0]), [cp.sum(w) == 1])

    result = cv.solve(build(Ours()), algorithm="bnb")
    assert result.status == "optimal" and result.value == pytest.approx(enumerated(build), rel=3e-4, abs=1e-7)
    assert lower(build(Ours())).model.core.size < 9


@pytest.mark.parametrize("algorithm", ["auto", "dca", "gncp", "larsen", "smooth", "cvar"])
@pytest.mark.parametrize("name", ["abs", "drawdown", "norm 2"])
def test_each_algorithm_takes_a_formula(name, algorithm):
    w = cp.Variable(3, nonneg=True)
    loss = LOSSES[name](w)
    result = cv.solve(cp.Problem(cp.Minimize(cv.var(loss, 0.8)), [cp.sum(w) == 1]), algorithm=algorithm)
    assert result.value == pytest.approx(np_var(loss.value, 0.8)) and w.value.sum() == pytest.approx(1)


@pytest.mark.parametrize("name", ["max of abs", "norm 2"])
def test_a_joint_event_of_formulas(name):
    def build(terms):
        w = cp.Variable(3, nonneg=True)
        return cp.Problem(cp.Maximize(cp.sum(w)), terms.chance([0.02 - LOSSES[name](w), 1 - (C + 1) @ w], 0.75))

    assert cv.solve(build(Ours())).value == pytest.approx(enumerated(build), rel=3e-4)


@pytest.mark.parametrize("seed", range(3))
def test_least_quantile_regression_ignores_bad_leverage_with_abs_or_square(seed):
    rng, beta = np.random.default_rng(seed), cp.Variable(4)
    x = rng.standard_normal((200, 4))
    y = x.sum(axis=1) + 0.05 * rng.standard_normal(200)
    x[:60, 0] += 30
    fits = []
    for loss in (cp.abs, cp.square):
        cv.solve(cp.Problem(cp.Minimize(cv.var(loss(y - x @ beta), 0.6))))
        fits.append(np_var(np.abs(y - x @ beta.value), 0.6))
        assert beta.value == pytest.approx(np.ones(4), abs=0.1)
    assert fits[0] == pytest.approx(fits[1], rel=1e-3)


@pytest.mark.parametrize("axis", [0, 1])
def test_an_axis_gives_one_value_for_each_column_or_row(axis):
    rng = np.random.default_rng(0)
    data, probs = returns(20, 3), weights(20)
    many = cp.Variable((3, 4), value=rng.random((3, 4)))
    for x in (
        data @ many,
        cp.abs(data @ many - 0.01) * 2 + rng.random((1, 4)),
        (many.T @ data.T).T,
        cp.cumsum(data @ many),
    ):
        given, columns = x.T if axis else x, x.value.T
        assert cv.var(given, 0.2, probs, axis).value == pytest.approx([np_var(c, 0.2, probs) for c in columns])
        assert cv.cvar(given, 0.2, axis=axis).value == pytest.approx([np.sort(c)[:4].mean() for c in columns])
        assert cv.prob([given >= 0, given <= 0.5], axis=axis).value == pytest.approx(
            ((columns >= 0) & (columns <= 0.5)).mean(axis=1)
        )
    for plain in (data, pd.DataFrame(data)):
        assert cv.var(plain.T if axis else plain, 0.2, axis=axis).value == pytest.approx(np.sort(data, axis=0)[3])


@pytest.mark.parametrize(
    ("x", "axis", "words"), [(A, 2, "axis must be"), (A, True, "axis must be"), (A[0], 0, "matrix")]
)
def test_a_bad_axis(x, axis, words):
    with pytest.raises(cv.InputError, match=words):
        cv.var(x, 0.1, axis=axis)


def test_cvar_along_an_axis_is_convex():
    data, many, floors = returns(40, 3), cp.Variable((3, 2), nonneg=True), np.array([-0.02, -0.03])
    objective, budget = cp.Maximize(cp.sum(data.mean(0) @ many)), cp.sum(many, axis=0) <= 1
    plain = cp.Problem(
        objective, [budget, *(plain_cvar(data @ many[:, k], 0.1) >= floors[k] for k in range(2))]
    ).solve()
    ours = cp.Problem(objective, [budget, cv.cvar(data @ many, 0.1, axis=0) >= floors])
    assert ours.solve() == pytest.approx(plain, rel=1e-5) and cv.solve(ours).value == pytest.approx(plain, rel=1e-5)
