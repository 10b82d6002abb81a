import runpy

import cvxpy as cp
import numpy as np
import pytest
from reference import ROOT, np_var, portfolio, require_prices, returns

import cvxvar as cv
from cvxvar.convex import routing


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(("package", "script"), [("skfolio", "with_skfolio"), ("pypfopt", "with_pyportfolioopt")])
def test_a_host_meets_a_binding_floor_on_the_built_in_route(package, script, monkeypatch):
    pytest.importorskip(package)
    require_prices()
    monkeypatch.setattr(routing, "solve_external", lambda *args: pytest.fail("a subproblem went through cvxpy"))
    names = runpy.run_path(str(ROOT / "examples" / f"{script}.py"))
    gains = np.asarray(names["returns"]) @ names["weights"]
    assert np_var(gains, 0.05) == pytest.approx(names["FLOOR"], abs=1e-7) and names["weights"].sum() == pytest.approx(1)


def test_under_walk_forward_later_days_cannot_change_a_fold():
    selection = pytest.importorskip("skfolio.model_selection")
    names = runpy.run_path(str(ROOT / "examples" / "with_skfolio.py"))
    model, history = names["model"], names["history"].iloc[:500, :8]
    changed = history.copy()
    changed.iloc[200:] = 0.5 * history.iloc[:199:-1].to_numpy()
    walk = selection.WalkForward(train_size=200, test_size=100)
    before, after = (
        [fold.weights for fold in selection.cross_val_predict(model, X, cv=walk)] for X in (history, changed)
    )
    assert before[0] == pytest.approx(after[0], abs=1e-9) and before[-1] != pytest.approx(after[-1], abs=1e-3)
    assert np_var(history.to_numpy()[:200] @ before[0], 0.05) == pytest.approx(names["FLOOR"], abs=1e-7)
    assert isinstance(model.problem_.solver_stats.extra_stats, cv.Result)


def test_a_policy_in_cvxportfolio_keeps_its_floor_on_the_days_before():
    pytest.importorskip("cvxportfolio")
    require_prices()
    names = runpy.run_path(str(ROOT / "examples" / "with_cvxportfolio.py"))
    history, held = names["returns"], names["result"].w_plus.dropna()
    risks = [
        np_var(history[history.index < day].tail(250).to_numpy() @ w.to_numpy(), 0.05) for day, w in held.iterrows()
    ]
    assert len(risks) > 15 and risks == pytest.approx([names["FLOOR"]] * len(risks), abs=5e-5)


def best_sharpe(data, floor):
    """By the change of variables that both hosts make."""
    y = cp.Variable(data.shape[1], nonneg=True)
    rules = [data.mean(0) @ y == 1, cv.var(data @ y, 0.1) >= floor * cp.sum(y)]
    return cv.solve(cp.Problem(cp.Minimize(cp.quad_form(y, np.cov(data.T))), rules), algorithm="bnb").value ** -0.5


def binding_floor(data):
    """Halfway between the VaR of the best Sharpe ratio and the best VaR."""
    y = cp.Variable(data.shape[1], nonneg=True)
    cp.Problem(cp.Minimize(cp.quad_form(y, np.cov(data.T))), [data.mean(0) @ y == 1]).solve(solver=cp.CLARABEL)
    return (np_var(data @ y.value / y.value.sum(), 0.1) + cv.solve(portfolio(data, 0.1)[0]).value) / 2


def assert_best_sharpe(data, floor, weights):
    gains = data @ weights
    assert weights.sum() == pytest.approx(1) and np_var(gains, 0.1) == pytest.approx(floor, abs=1e-6)
    assert gains.mean() / gains.std(ddof=1) == pytest.approx(best_sharpe(data, floor), rel=1e-3)


@pytest.mark.parametrize("form", ["var", "prob"])
def test_a_floor_under_pyportfolioopts_max_sharpe(form):
    data = returns(60, 4) + 0.002
    floor = binding_floor(data)
    model = pytest.importorskip("pypfopt").EfficientFrontier(
        data.mean(0), np.cov(data.T), solver="CLARABEL", solver_options={"method": "cvxvar"}
    )
    if form == "var":
        model.add_constraint(lambda w: cv.var(data @ w, 0.1) >= floor)
    else:
        model.add_constraint(lambda w: cv.prob(data @ w >= floor * cp.sum(w)) - 0.91 >= 0)
    model.max_sharpe(risk_free_rate=0.0)
    assert_best_sharpe(data, floor, model.weights)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("package", ["skfolio.optimization", "pypfopt"])
def test_a_host_passes_out_of_sample_on(package):
    host, data, gains = pytest.importorskip(package), returns(300, 8), []

    def floor(w):
        return cv.var(data @ w, 0.05) >= -0.017

    for options in ({"method": "cvxvar"}, {"method": "cvxvar", "out_of_sample": True}):
        if package == "pypfopt":
            model = host.EfficientFrontier(data.mean(0), np.cov(data.T), solver="CLARABEL", solver_options=options)
            model.add_constraint(floor)
            model.max_quadratic_utility(risk_aversion=0.1)
            gains.append(data @ model.weights)
        else:
            goal = host.ObjectiveFunction.MAXIMIZE_RETURN
            model = host.MeanRisk(objective_function=goal, add_constraints=floor, solver_params=options)
            gains.append(data @ model.fit(data).weights_)
    assert np_var(gains[1], 0.05) >= -0.017 - 1e-7 and gains[1].mean() < gains[0].mean() - 1e-6


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("form", ["var", "prob"])
def test_a_floor_under_skfolios_ratio(form):
    hosts, data = pytest.importorskip("skfolio.optimization"), returns(60, 4) + 0.002
    floor = binding_floor(data)
    rules = {
        "var": lambda w: cv.var(data @ w, 0.1) >= floor * cp.sum(w),
        "prob": lambda w: cv.prob(data @ w >= floor * cp.sum(w)) >= 0.91,
    }
    model = hosts.MeanRisk(
        objective_function=hosts.ObjectiveFunction.MAXIMIZE_RATIO,
        add_constraints=rules[form],
        solver_params={"method": "cvxvar"},
    )
    assert_best_sharpe(data, floor, model.fit(data).weights_)
