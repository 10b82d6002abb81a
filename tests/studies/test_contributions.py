import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from reference import np_var, portfolio, returns, weights
from scipy.stats import norm

import cvxvar as cv

MEAN, ROOT = np.array([0.1, 0.0, 0.3]), np.array([[1.0, 0, 0], [0.6, 1.5, 0], [-0.4, 0.3, 0.8]])
HELD = np.array([0.6, 0.7, -0.3])


@pytest.mark.parametrize("measure", ["var", "cvar"])
def test_the_gaussian_closed_form(measure):
    data, covariance = MEAN + np.random.default_rng(0).standard_normal((200_000, 3)) @ ROOT.T, ROOT @ ROOT.T
    distance = norm.ppf(0.05) if measure == "var" else -norm.pdf(norm.ppf(0.05)) / 0.05
    exact = HELD * (MEAN + distance * covariance @ HELD / np.sqrt(HELD @ covariance @ HELD))
    assert cv.contributions(data, HELD, 0.05, measure=measure) == pytest.approx(exact, abs=0.02)


@pytest.mark.parametrize("probs", [None, weights(90)], ids=["equal", "unequal"])
@pytest.mark.parametrize("measure", ["var", "cvar"])
def test_the_parts_add_up_and_keep_their_labels(measure, probs):
    frame = pd.DataFrame(returns(90, 3), columns=["a", "b", "c"])
    parts = cv.contributions(frame, pd.Series(HELD, frame.columns)[::-1], 0.1, measure=measure, probs=probs)
    assert parts.sum() == pytest.approx(getattr(cv, measure)(frame.to_numpy() @ HELD, 0.1, probs).value)
    assert parts.to_dict() == pytest.approx(
        dict(zip("abc", cv.contributions(frame.to_numpy(), HELD, 0.1, measure=measure, probs=probs)))
    )


def test_at_an_optimum_the_ties_bind_and_do_not_move_the_parts():
    data = returns(300, 8)
    problem, w = portfolio(data)
    result, parts = cv.solve(problem), cv.contributions(data, w, 0.05)
    gains = data @ w.value
    assert result.binding[0].tolist() == np.flatnonzero(np.abs(gains - np_var(gains, 0.05)) < 1e-8).tolist()
    assert len(result.binding[0]) > 2
    for nudge in 1e-7 * np.eye(8):
        assert cv.contributions(data, w.value + nudge, 0.05) == pytest.approx(parts, abs=1e-6)


def test_bad_input_is_named():
    for held, keywords, message in [
        (cp.Variable(3), {}, "Solve the problem first"),
        ([1, 2], {}, "3 finite numbers"),
        (HELD, {"measure": "cvr"}, "cvar"),
    ]:
        with pytest.raises(cv.InputError, match=message):
            cv.contributions(returns(20, 3), held, 0.1, **keywords)
