import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from reference import enumerated, np_var, portfolio, returns, weights

import cvxvar as cv

pytestmark = pytest.mark.oldest

DATA = np.round(1000 * returns(60, 4))


def best_var(write, alpha=0.1, probs=None, assets=4):
    w = cp.Variable(assets, nonneg=True)
    return cv.solve(cp.Problem(cp.Maximize(cv.var(write(w), alpha, probs)), [cp.sum(w) == 1]))


def read_only(data):
    data = data.copy()
    data.flags.writeable = False
    return data


@pytest.mark.parametrize(
    "write",
    [
        lambda w: w @ pd.DataFrame(DATA).T,
        lambda w: pd.DataFrame(DATA).astype("Float64").to_numpy(dtype=float) @ w,
        lambda w: DATA.astype(np.float32) @ w,
        lambda w: DATA.astype(np.int16) @ w,
        lambda w: read_only(DATA) @ w,
        lambda w: np.asfortranarray(DATA) @ w,
        lambda w: np.repeat(DATA, 2, axis=0)[::2] @ w,
        lambda w: sp.csr_array(DATA) @ w,
        lambda w: sp.coo_matrix(DATA) @ w,
        lambda w: DATA @ cp.reshape(w, (4, 1), order="C"),
        lambda w: cp.reshape(w, (1, 4), order="C") @ DATA.T,
        lambda w: [row @ w for row in DATA],
    ],
)
def test_every_container_gives_the_same_answer(write):
    before, result = DATA.copy(), best_var(write)
    assert result.status == "optimal" and result.value == pytest.approx(best_var(lambda w: DATA @ w).value, rel=2e-4)
    assert np.array_equal(DATA, before)


@pytest.mark.parametrize("wrap", [list, pd.Series, lambda x: pd.Series(x).astype("Int64"), pd.DataFrame])
def test_plain_numbers_in_any_container(wrap):
    assert cv.var(wrap(DATA[:, 0]), 0.1).value == np_var(DATA[:, 0], 0.1)


@pytest.mark.parametrize("floored", [False, True])
@pytest.mark.parametrize(("scale", "shift", "budget"), [(100, 0, 1), (1, 1, 1), (1, 0, 1e7), (1e-6, 0, 1), (1e6, 0, 1)])
def test_units_do_not_matter(scale, shift, budget, floored):
    data = returns(200, 8)
    floor = 1.15 * cv.solve(portfolio(data)[0]).value
    clean = cv.solve(portfolio(data, floor=floor if floored else None)[0]).value
    w = cp.Variable(8, nonneg=True)
    x = (scale * data + shift) @ w
    limits = [cp.sum(w) == budget] + [cv.var(x, 0.05) >= (scale * floor + shift) * budget] * floored
    result = cv.solve(cp.Problem(cp.Maximize(cv.mean(x) if floored else cv.var(x, 0.05)), limits))
    assert (result.value / budget - shift) / scale == pytest.approx(clean, rel=1e-5)


SMALL = returns(12, 3)
DEGENERATE = {
    "repeated rows": (np.tile(SMALL[:4], (3, 1)), None, 0.3),
    "ties": (np.round(SMALL, 2), None, 0.25),
    "zero probabilities": (SMALL, np.r_[np.zeros(4), np.full(8, 1 / 8)], 0.3),
    "cash": (np.column_stack([SMALL, np.zeros(12)]), None, 0.25),
    "twins": (SMALL[:, [0, 0, 1, 1]], None, 0.25),
    "one asset": (SMALL[:, :1], None, 0.25),
    "one scenario": (SMALL[:1], None, 0.25),
    "more assets than scenarios": (returns(8, 30), None, 0.3),
    "no scenario may be dropped": (SMALL, None, 0.01),
    "all zero": (np.zeros((8, 2)), None, 0.3),
}


@pytest.mark.parametrize("algorithm", ["auto", "bnb", "dca", "gncp", "larsen"])
@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_data(name, algorithm):
    data, probs, alpha = DEGENERATE[name]

    def build(terms):
        w = cp.Variable(data.shape[1], nonneg=True)
        return cp.Problem(cp.Maximize(terms.gain(data @ w, alpha, probs)), [cp.sum(w) == 1])

    problem, w = portfolio(data, alpha, probs=probs)
    result = cv.solve(problem, algorithm=algorithm)
    assert result.value == pytest.approx(np_var(data @ w.value, alpha, probs), abs=1e-12)
    if algorithm in ("auto", "bnb"):
        assert result.status == "optimal" and result.value == pytest.approx(enumerated(build), rel=2e-4, abs=1e-8)


@pytest.mark.parametrize("name", ["repeated rows", "ties", "cash", "twins"])
def test_degenerate_data_beyond_the_reach_of_a_proof(name):
    data = returns(200, 12)
    changed = {
        "repeated rows": np.tile(data, (3, 1)),
        "ties": np.round(data, 3),
        "cash": np.column_stack([data, np.full(200, -0.5)]),
        "twins": np.tile(data, 2),
    }[name]
    clean = cv.solve(portfolio(data)[0]).value
    assert cv.solve(portfolio(changed)[0]).value == pytest.approx(clean, rel=0.05 if name == "ties" else 1e-6)


def test_rounded_probabilities_are_renormalised():
    assert cv.mean([1, 2, 6], probs=[0.333, 0.333, 0.333]).value == pytest.approx(3)


def test_labelled_probabilities_are_aligned_or_refused():
    dates = pd.date_range("2020-01-01", periods=60)
    frame, probs = pd.DataFrame(DATA, dates), pd.Series(weights(60), dates)
    shuffled = probs.sample(frac=1, random_state=0)
    assert cv.mean(frame[0], shuffled).value == pytest.approx(probs @ frame[0])
    assert cv.KantorovichBall(frame, 0, probs=shuffled).mean([1, 0, 0, 0]).value == pytest.approx(probs @ frame[0])
    with pytest.raises(cv.InputError, match="reindex"):
        cv.var(cp.Variable(4) @ frame.T, 0.1, shuffled)
    with pytest.raises(cv.InputError, match="different labels"):
        cv.var(frame[0], 0.1, probs.shift(1, "D"))
