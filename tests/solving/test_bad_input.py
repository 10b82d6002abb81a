import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from reference import portfolio, returns

import cvxvar as cv

pytestmark = pytest.mark.oldest

DATA = returns(20, 3)
W = cp.Variable(3, nonneg=True, name="w")
X = DATA @ W


def spoiled(value):
    data = DATA.copy()
    data[7:9, 1] = value
    return data


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda: cv.var(spoiled(np.nan) @ W, 0.05), r"row 7.*column 1"),
        (lambda: cv.var(W @ spoiled(np.inf).T, 0.05), "row 7"),
        (lambda: cv.cvar(spoiled(np.nan)[:, 1], 0.05), "row 7"),
        (lambda: cv.prob(spoiled(np.nan) @ W >= 0), "row 7"),
        (lambda: cv.var(X, 5), "write 0.05"),
        (lambda: cv.var(X, 0), "between 0 and 1"),
        (lambda: cv.var(X, 1), "between 0 and 1"),
        (lambda: cv.var(X, np.nan), "between 0 and 1"),
        (lambda: cv.var(X, "0.05"), "plain number"),
        (lambda: cv.var(X, 0.05, np.r_[-0.1, np.full(19, 1.1 / 19)]), r"probs\[0\] is negative"),
        (lambda: cv.var(X, 0.05, np.full(10, 0.1)), "20 scenarios"),
        (lambda: cv.var(X, 0.05, np.ones(20)), "sum to 20"),
        (lambda: cv.var([], 0.05), "empty"),
        (lambda: cv.var(DATA, 0.05), "one-dimensional"),
        (lambda: cv.var(["a", "b"], 0.05), "real numbers"),
        (lambda: cv.prob(X == 0), "inequalities"),
        (lambda: cv.prob([X >= 0, X[:5] >= 0]), "same number"),
        (lambda: cv.weighted_cvar(X, [0.1, 0.2], [1.0]), "same length"),
        (lambda: cv.weighted_cvar(X, [0.1, 0.2], [2.0, -1.0]), "not negative"),
        (lambda: cv.shortfall(X, np.nan), "finite"),
        (lambda: cv.KantorovichBall(DATA, -1), "radius"),
        (lambda: cv.KantorovichBall(DATA, np.nan), "radius"),
        (lambda: cv.KantorovichBall(spoiled(np.nan), 0.1), "row 7"),
        (lambda: cv.KantorovichBall(DATA, 0.1, norm=3), "norm"),
        (lambda: cv.KantorovichBall(DATA, 0.1, support=(0, None)), "outside the support"),
        (lambda: cv.KantorovichBall(DATA, 0.1, support="box"), "support must be"),
        (lambda: cv.KantorovichBall(np.zeros((5001, 2)), 0.1, support="atoms"), "limited to 5,000"),
        (lambda: cv.KantorovichBall(DATA, 0.1).mean(X), "length 20"),
        (lambda: cv.KantorovichBall(DATA, 0.1).cvar(cp.sqrt(W), 0.1), "affine"),
        (lambda: cv.kantorovich_distance(np.zeros((3000, 2)), np.ones((3000, 2))), "limit"),
        (lambda: cv.var(X, 0.05, pd.Series(0.05, np.arange(20)[::-1])), "out of order"),
    ],
)
def test_bad_data_is_refused_where_it_is_written(write, message):
    with pytest.raises(cv.InputError, match=message):
        write()


def nested(depth):
    expr = W[0]
    for _ in range(depth):
        expr = cp.maximum(expr, 0)
    return expr


@pytest.mark.parametrize(
    ("constraint", "options", "message"),
    [
        (lambda: cv.var(cp.log(X + 2), 0.1) + cv.var(cp.sqrt(X + 2) - X, 0.1) == 0, {}, "must be convex"),
        (lambda: cp.SOC(cv.var(X, 0.1), X), {}, "in a cone"),
        (lambda: W[0] * cv.var(X, 0.1) <= 1, {}, "not monotone"),
        (lambda: cv.var(cp.square(X), 0.1) >= 0, {}, "must be concave"),
        (lambda: cv.var(X, 0.1) >= cp.Parameter(name="floor"), {}, "floor has no value"),
        (lambda: cv.KantorovichBall(DATA, 0.1).var(W, 0.1) <= 0, {}, "bounded below"),
        (lambda: nested(240) <= 1, {}, "nested more than"),
        (lambda: W[0] <= 1, {"timelimit": 1}, "Did you mean 'time_limit'"),
        (lambda: W[0] <= 1, {"algorithm": "gnpc"}, "Did you mean 'gncp'"),
        (lambda: W[0] <= 1, {"hybrid": False}, "algorithm='dca'"),
        (lambda: W[0] <= 1, {"restarts": 0}, "1 or more"),
        (lambda: W[0] <= 1, {"time_limit": -1}, "positive"),
        (lambda: W[0] <= 1, {"gap": -1}, "gap must be"),
        (lambda: W[0] <= 1, {"solver": "nothing"}, "installed solver"),
        (lambda: W[0] <= 1, {"executor": 2}, "Executor"),
        (lambda: W[0] <= 1, {"algorithm": "dca", "growth": 1}, "above 1"),
        (lambda: cp.norm(W) >= 0.7, {"algorithm": "gncp"}, 'Use algorithm="auto"'),
        (lambda: cp.norm(W) >= 0.7 - cv.var(X, 0.1), {"algorithm": "bnb"}, 'Use algorithm="auto"'),
        (lambda: cv.var(X, 0.2) >= -1, {"algorithm": "exchange"}, 'Use "auto"'),
    ],
)
def test_a_refused_solve_leaves_the_problem_as_it_was(constraint, options, message):
    W.value = np.array([0.2, 0.3, 0.5])
    problem = cp.Problem(cp.Maximize(cp.sum(X)), [cp.sum(W) == 1, constraint()])
    with pytest.raises(cv.InputError, match=message):
        problem.solve(method="cvxvar", **options)
    assert problem.status is None and W.value.tolist() == [0.2, 0.3, 0.5]


def test_nan_that_arrives_through_a_parameter_or_a_later_edit_is_refused():
    data = DATA.copy()
    problem, _ = portfolio(data, 0.1)
    cv.solve(problem)
    data[3, 0] = np.nan
    try:
        value = cv.solve(problem).value
    except cv.InputError as error:
        assert "row 3" in str(error)
    else:  # this release of cvxpy copied the data
        assert value == pytest.approx(cv.solve(portfolio(DATA, 0.1)[0]).value)


def test_a_confidence_level_typed_for_a_tail_level_warns():
    with pytest.warns(cv.LevelWarning, match="alpha=0.05"):
        cv.solve(cp.Problem(cp.Maximize(cv.var(X, 0.95)), [cp.sum(W) == 1]))
    with pytest.warns(cv.LevelWarning, match="alpha=0.95"):
        cv.solve(cp.Problem(cp.Minimize(cv.var(X, 0.05)), [cp.sum(W) == 1]))


def test_plain_cvxpy_refuses_var():
    with pytest.raises(cp.error.DCPError):
        portfolio(DATA, 0.1)[0].solve()
