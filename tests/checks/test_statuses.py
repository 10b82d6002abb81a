"""No huge or tiny number, and no wrong word from a solver, may give a false status."""

import cvxpy as cp
import numpy as np
import pytest
from distortions import case
from reference import Ours, enumerated, np_var, portfolio, returns, seeds

import cvxvar as cv
from cvxvar.convex import highs, interior
from cvxvar.model.answer import Answer, Status

DATA = returns(14, 3)
MEAN, FLOOR = DATA.mean(0), np_var(DATA.mean(1), 0.1)


@pytest.mark.parametrize("seed", seeds(50, 180))
def test_a_badly_written_model_against_enumeration(seed):
    """The check raises on a false claim. Only a method that proves nothing may fail to find out."""
    model = case(seed)
    assert model.check() != "unknown" or str(model).split()[0] not in ("auto", "bnb")


@pytest.mark.parametrize("loss", [1e2, 1e6, 1e10])
@pytest.mark.parametrize("algorithm", ["auto", "bnb", "dca", "gncp"])
def test_a_disaster_is_dropped_and_the_rest_are_held_to_the_floor(loss, algorithm):
    data = returns(60, 4)
    floor, answers = np_var(data.mean(1), 0.1), []
    for size in (1.0, loss):
        data[data.mean(1).argmin()] = -size
        w = cp.Variable(4, nonneg=True)
        rules = [cp.sum(w) == 1, cv.var(data @ w, 0.1) >= floor]
        answers.append(cv.solve(cp.Problem(cp.Maximize(np.arange(4) @ w), rules), algorithm=algorithm))
        assert np_var(data @ w.value, 0.1) >= floor - 1e-7
    assert answers[1].value <= answers[0].bound + 1e-6 and answers[1].bound >= answers[0].value - 1e-6


def test_a_start_that_misses_a_small_row_beside_a_huge_one_is_not_returned():
    x = cp.Variable(2, value=[1.001, 1e9])
    problem = cp.Problem(cp.Maximize(x[0] + 1e-9 * x[1]), [x <= [1, 1e9]])
    assert cv.solve(problem, warm_start=True).value == pytest.approx(2, abs=1e-6) and x.value[0] <= 1 + 1e-9


LIMITS = {
    "row": lambda w, huge: w[0] + 2 * w[1] <= huge,
    "entries": lambda w, huge: w <= huge,
    "parameter": lambda w, huge: w <= cp.Parameter(value=huge),
    "cone": lambda w, huge: cp.norm(w) <= huge,
    "floor": lambda w, huge: cv.var(DATA @ w, 0.3) >= -huge,
    "cvar": lambda w, huge: cv.cvar(DATA @ w, 0.3) >= -huge,
}


@pytest.fixture(scope="module")
def curved_optimum():
    def build(terms):
        w = cp.Variable(3, nonneg=True)
        return cp.Problem(cp.Maximize(terms.gain(DATA @ w, 0.1) - 0.001 * cp.norm(w)), [cp.sum(w) == 1])

    return enumerated(build)


@pytest.mark.parametrize("huge", [1e7, 1e13, 1e20])
@pytest.mark.parametrize("place", [*LIMITS, "bounds"])
def test_a_limit_that_cannot_bind_changes_nothing(place, huge, curved_optimum):
    w = cp.Variable(3, bounds=[0, huge if place == "bounds" else np.inf])
    rules = [cp.sum(w) == 1, *([LIMITS[place](w, huge)] if place in LIMITS else [])]
    result = cv.solve(cp.Problem(cp.Maximize(cv.var(DATA @ w, 0.1) - 0.001 * cp.norm(w)), rules))
    assert result.status == "optimal" and result.value == pytest.approx(curved_optimum, rel=2e-4)


@pytest.mark.parametrize("huge", [1e6, 1e12])
def test_a_far_limit_that_does_bind_is_kept(huge):
    x = cp.Variable(2, nonneg=True)
    result = cv.solve(cp.Problem(cp.Maximize(x[0] + x[1]), [x[0] <= 1, x[1] <= huge]))
    assert result.status == "optimal" and result.value == pytest.approx(huge + 1, rel=1e-6)


@pytest.mark.parametrize("big_m", [1e4, 1e9, 1e15])
def test_a_users_big_m_does_not_leak(big_m):
    def build(terms, big_m=1.0):
        w, on = cp.Variable(3, nonneg=True), cp.Variable(3, boolean=True)
        return cp.Problem(cp.Maximize(terms.gain(DATA @ w, 0.1)), [cp.sum(w) == 1, w <= big_m * on, cp.sum(on) <= 1])

    result = cv.solve(build(Ours(), big_m))
    assert result.status == "optimal" and result.value == pytest.approx(max(np_var(x, 0.1) for x in DATA.T))


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_a_column_in_other_units(unit):
    units, x = np.array([1, unit, 1]), cp.Variable(3, nonneg=True)
    result = cv.solve(
        cp.Problem(cp.Maximize(MEAN * units @ x), [units @ x == 1, cv.var(DATA * units @ x, 0.1) >= FLOOR])
    )
    assert result.status == "optimal"
    assert result.value == pytest.approx(cv.solve(portfolio(DATA, 0.1, FLOOR)[0]).value, rel=2e-4)


def test_a_huge_penalty_that_is_not_paid_does_not_hide_the_objective():
    w, excess = cp.Variable(3, nonneg=True), cp.Variable(nonneg=True)
    rules = [cp.sum(w) == 1 + excess, cv.var(DATA @ w, 0.1) >= FLOOR]
    result = cv.solve(cp.Problem(cp.Maximize(MEAN @ w - 1e9 * excess), rules))
    assert result.value == pytest.approx(cv.solve(portfolio(DATA, 0.1, FLOOR)[0]).value, rel=2e-4)


@pytest.mark.parametrize("price", [1e-9, 1e-14])
@pytest.mark.parametrize("row", [False, True])
def test_a_tiny_price_on_a_column_that_can_go_far_counts(price, row):
    x = cp.Variable(3, nonneg=True)
    limit = x[1] + x[2] if row else x[1]
    result = cv.solve(cp.Problem(cp.Maximize(x[0] + price * x[1]), [x[0] <= 1, limit <= 1 / price]))
    assert result.status == "optimal" and result.value == pytest.approx(2)
    assert cv.solve(cp.Problem(cp.Maximize(x[0] + price * x[1]), [x[0] <= 1])).status != "optimal"


def test_unbounded_comes_with_a_ray():
    w = cp.Variable(3)
    result = cv.solve(cp.Problem(cp.Maximize(cv.var((DATA + 1) @ w, 0.1)), [w >= 0]))
    assert (result.status, result.value, w.value) == ("unbounded", np.inf, None)


def test_a_solver_that_wrongly_says_unbounded_gives_no_such_status(monkeypatch):
    attempt = highs.Highs._attempt

    def lie(self):
        lp = self.highs.getLp()
        return Answer(Status.UNBOUNDED) if any(lp.col_cost_) and max(lp.col_upper_) > 1e20 else attempt(self)

    monkeypatch.setattr(highs.Highs, "_attempt", lie)
    w = cp.Variable(3, nonneg=True)
    result = cv.solve(cp.Problem(cp.Maximize(MEAN @ w), [cp.sum(w) == 1]))
    assert result.status == "unknown" and "ray failed" in result.message


def test_a_solver_that_wrongly_says_infeasible_is_overruled(monkeypatch):
    monkeypatch.setattr(highs.Highs, "_attempt", lambda self: Answer(Status.INFEASIBLE, bound=np.inf))
    w = cp.Variable(3, nonneg=True)
    assert cv.solve(cp.Problem(cp.Maximize(MEAN @ w), [cp.sum(w) == 1])).value == pytest.approx(MEAN.max())


def test_infeasible_without_a_certificate_is_unknown(monkeypatch):
    run = interior._run

    class Lie:
        status, r_prim = "PrimalInfeasible", 1.0

        def __init__(self, *args):
            solution = run(*args)
            self.x, self.z = solution.x, solution.z

    monkeypatch.setattr(interior, "_run", Lie)
    w = cp.Variable(3, nonneg=True)
    assert cv.solve(cp.Problem(cp.Minimize(cp.norm(w)), [cp.sum(w) == 1])).status == "unknown"
