"""Tournaments on models too large to enumerate, against the same search with HiGHS doing each polish and swap."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from reference import returns, weights

import cvxvar as cv
from cvxvar.search import flock

DATA, WIDE = returns(200, 10), returns(120, 80)


def best_var(x, w, *limits, probs=None):
    return cp.Problem(cp.Maximize(cv.var(x, 0.05, probs)), [cp.sum(w) == 1, *limits])


MODELS = {
    "weights": lambda w: best_var(DATA @ w, w, w >= 0, probs=weights(200)),
    "sparse": lambda w: best_var(sp.csr_array(DATA * (np.abs(DATA) > 0.005)) @ w, w, w >= 0),
    "free": lambda w: best_var(DATA @ w, w),
    "leverage and costs": lambda w: best_var(DATA @ w - 0.001 * cp.norm1(w - 0.1), w, cp.norm1(w) <= 1.4),
    "two terms": lambda w: best_var(DATA @ w, w, w >= 0, cv.var(-DATA[::2] @ w, 0.98) <= 0.016),
    "beside worst": lambda w: best_var(DATA @ w, w, w >= 0, cv.worst(DATA @ w) >= -0.04),
    "no freedom": lambda w: best_var(DATA @ w, w, w == 0.1),
    "wide with caps": lambda w: best_var(WIDE @ (v := cp.Variable(80, nonneg=True)), v, v <= 0.15),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_tournament_does_about_as_well_as_subproblems(name, monkeypatch):
    rankings, tournament = [], flock.tournament
    monkeypatch.setattr(flock, "tournament", lambda *args: rankings.append(tournament(*args)) or rankings[-1])
    batched = cv.solve(MODELS[name](cp.Variable(10)))
    assert any(rankings) or batched.status == "optimal" or name == "no freedom"
    monkeypatch.setattr(flock, "can_shortlist", lambda model: False)
    plain = cv.solve(MODELS[name](cp.Variable(10)), restarts=32)
    assert np.isfinite(plain.value) and batched.value >= plain.value - 0.01 * abs(plain.value)
