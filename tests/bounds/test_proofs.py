"""Statuses and bounds against enumeration, on random models."""

import signal

import cvxpy as cp
import numpy as np
import pytest
from reference import (
    Ours,
    assert_bounds_valid,
    enumerated,
    np_var,
    portfolio,
    returns,
    seeds,
    shared,
    use,
    weights,
    without_search,
)

import cvxvar as cv
from cvxvar.bounds.envelope import exceeds_budget
from cvxvar.convex import external, highs


def random_model(seed):
    """A builder for the given scale of the data, that scale, and the power with which the objective follows it."""
    rng = np.random.default_rng(seed)
    count, assets = rng.integers(5, 9), rng.integers(2, 5)
    data = 100 * returns(count, assets, seed)
    if rng.random() < 0.3:
        data = data.round()
    if rng.random() < 0.3:
        data[-1] = data[0]
    probs = weights(count, seed) if rng.random() < 0.4 else None
    alpha, level = rng.choice([0.2, 0.25, 0.33]), rng.uniform(-1.2, 0.3)
    core = rng.choice(["simplex", "box", "open", "cone"])
    form = rng.choice(["objective", "floor", "quadratic", "two", "chance"])
    loss, cost = rng.random() < 0.4, rng.standard_normal(assets)

    def build(t, scale=1.0):
        w = cp.Variable(assets)
        x = scale * data @ w
        limits = [
            cp.sum(w) == 1,
            *{"simplex": [w >= 0], "box": [w >= -0.5, w <= 0.9], "open": [], "cone": [cp.norm(w) <= 1]}[core],
        ]
        if form == "chance":
            return cp.Problem(cp.Maximize(cost @ w), limits + t.chance([x - scale * level], 1 - alpha, probs))
        risk = -t.loss(-x, 1 - alpha, probs) if loss else t.gain(x, alpha, probs)
        if form == "objective":
            return cp.Problem(cp.Maximize(risk), limits)
        goal = {"floor": lambda: cost @ w, "quadratic": lambda: cost @ w - cp.sum_squares(w)}.get(
            form, lambda: t.gain(scale * data[:4, ::-1] @ w, 0.3)
        )
        return cp.Problem(cp.Maximize(goal()), [*limits, risk >= scale * level])

    scale = rng.choice([1, 1e-2, 1e-6, 1e5])
    return build, scale, scale if form in ("objective", "two") else 1.0


@pytest.mark.parametrize("seed", seeds(60, 300))
def test_random_models_agree_with_enumeration(seed, monkeypatch):
    build, scale, unit = random_model(seed)
    optimum = enumerated(build)
    use(["compiled", "milp", "compiled", "exact"][seed % 4], monkeypatch)
    if seed % 3 == 0:  # these start from nothing, so that the branching has to find the optimum too
        without_search(monkeypatch)
    result = cv.solve(build(Ours(), scale), algorithm="bnb")
    assert result.status == ("optimal" if np.isfinite(optimum) else "unbounded" if optimum > 0 else "infeasible")
    assert result.value / unit == pytest.approx(optimum, rel=1.1e-4, abs=2e-6)
    if optimum < np.inf:
        assert_bounds_valid(
            result, unit * optimum, True, 2e-6 * unit * (1 + abs(optimum)) if np.isfinite(optimum) else 0
        )


def textbook(data, alpha, floor=None):
    w, t, drop = cp.Variable(data.shape[1], nonneg=True), cp.Variable(), cp.Variable(len(data), boolean=True)
    rows = [cp.sum(w) == 1, data @ w >= t - np.ptp(data) * drop, cp.sum(drop) <= np.ceil(alpha * len(data)) - 1]
    problem = (
        cp.Problem(cp.Maximize(t), rows)
        if floor is None
        else cp.Problem(cp.Maximize(data.mean(0) @ w), [*rows, t >= floor])
    )
    return problem.solve(solver=cp.HIGHS, mip_rel_gap=1e-7, mip_abs_gap=0.0)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", ["compiled", "milp", "exact"])
@pytest.mark.slow
def test_each_kind_of_branching_finds_and_proves_the_textbook_optimum(seed, method, monkeypatch):
    use(method, monkeypatch)
    without_search(monkeypatch)
    data = 100 * returns(70, 6, seed)
    best = textbook(data, 0.095)
    for floor, optimum in [(None, best), (best - 0.2, textbook(data, 0.095, best - 0.2))]:
        result = cv.solve(portfolio(data, 0.095, floor)[0], algorithm="bnb")
        assert result.status == "optimal" and result.value == pytest.approx(optimum, rel=2e-4)
        assert_bounds_valid(result, optimum, True, 1e-5)


def test_the_bound_rises_step_by_step():
    result = cv.solve(portfolio(returns(150, 8), 0.07)[0], algorithm="bnb")
    bounds = [entry.bound for entry in result.history]
    assert result.status == "optimal" and len(set(bounds)) >= 4 and bounds == sorted(bounds, reverse=True)


def test_a_time_limit_leaves_the_incumbent_and_a_bound():
    data = returns(1500, 25)
    problem, w = portfolio(data)
    result = cv.solve(problem, algorithm="bnb", time_limit=2)
    assert result.status == "feasible" and "time limit" in result.message
    assert result.value == pytest.approx(np_var(data @ w.value, 0.05))
    assert result.value < result.bound <= np_var(data.max(1), 0.05) + 1e-9


@pytest.mark.parametrize(
    ("count", "assets", "status"), [(40, 3, "infeasible"), (800, 12, "infeasible"), (1500, 25, "unknown")]
)
def test_an_unreachable_floor_names_the_nearest_level(count, assets, status):
    data = returns(count, assets)
    best = cv.solve(portfolio(data)[0]).value
    problem, w = portfolio(data, floor=0.9 * best)
    result = cv.solve(problem)
    assert result.status == status and w.value is None and problem.value == -np.inf
    assert problem.status == {"infeasible": cp.INFEASIBLE, "unknown": cp.INFEASIBLE_INACCURATE}[status]
    nearest = float(result.message.split("nearest level")[1].split(" is ")[1].split(". ")[0])
    assert nearest == pytest.approx(best, rel=0.02)


@pytest.mark.parametrize("floor", [None, -0.023])
@pytest.mark.parametrize("bisect_every", [1, 3])
def test_conical_proves_the_textbook_optimum(floor, bisect_every):
    data = returns(50, 3, 5)
    result = cv.solve(portfolio(data, 0.09, floor)[0], algorithm="conical", gap=1e-3, bisect_every=bisect_every)
    optimum = textbook(100 * data, 0.09, floor and 100 * floor) / 100
    assert result.status == "optimal" and result.value == pytest.approx(optimum, rel=1e-3)
    assert_bounds_valid(result, optimum, True, 1e-7)


def test_conical_with_weights_and_a_quadratic_objective():
    data, probs = 100 * returns(9, 3, 4), np.array([1, 2, 1, 3, 1, 2, 1, 2, 3]) / 16

    def build(t):
        w = cp.Variable(3, bounds=[0, 1])
        return cp.Problem(cp.Maximize(t.gain(data @ w, 0.2, probs) - cp.sum_squares(w - 0.5)), [cp.sum(w) <= 1.2])

    result = cv.solve(build(Ours()), algorithm="conical", gap=1e-3)
    assert result.status == "optimal" and result.value == pytest.approx(enumerated(build), rel=1e-3)


def test_conical_says_that_it_is_for_few_assets():
    with pytest.raises(cv.ModelError, match=r"few assets.*bnb"):
        cv.solve(portfolio(returns(100, 30))[0], algorithm="conical")


@pytest.mark.slow
def test_the_transport_instance_is_proven():
    data = np.load(shared("transport_40x100x2000.npz"))
    x = cp.Variable(data["cost"].shape, nonneg=True)
    met = cv.prob(cp.sum(x, axis=0, keepdims=True) >= data["demand"])
    problem = cp.Problem(
        cp.Minimize(cp.sum(cp.multiply(data["cost"], x))), [cp.sum(x, axis=1) <= data["capacity"], met >= 0.95]
    )
    result = cv.solve(problem, algorithm="bnb", gap=1e-7)
    assert result.status == "optimal" and result.value == pytest.approx(45_795_356, abs=5)
    assert (x.value.sum(0) >= data["demand"] - 1e-4).all(axis=1).mean() >= 0.95


def test_ctrl_c_inside_the_milp_returns_the_incumbent_and_a_bound(monkeypatch):
    use("milp", monkeypatch)
    create = highs.Highs.__init__

    def with_ctrl_c(self, *args, **options):
        create(self, *args, **options)
        if self.mixed:
            self.highs.cbMipInterrupt.subscribe(lambda event: signal.raise_signal(signal.SIGINT))

    monkeypatch.setattr(highs.Highs, "__init__", with_ctrl_c)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = cv.solve(portfolio(returns(300, 15))[0], algorithm="bnb", time_limit=30)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, handler)
    assert result.status == "feasible" and "Ctrl-C" in result.message and result.value < result.bound < np.inf


def awkward(seed):
    """Larger than enumeration allows, with ties, repeated scenarios and other units."""
    rng = np.random.default_rng(seed)
    data = 100 * returns(48, 5, seed)
    data = data.round(1 - seed % 2)
    data[-3:] = data[rng.integers(10, size=3)]
    return data, 10.0 ** rng.integers(-6, 7)


@pytest.mark.parametrize("seed", range(8))
def test_the_compiled_tree_on_ties_and_odd_units(seed, monkeypatch):
    without_search(monkeypatch)
    data, scale = awkward(seed)
    optimum, result = (
        textbook(data, 0.14),
        cv.solve(portfolio(scale * data, 0.14)[0], algorithm="bnb", threads=seed % 3 + 1),
    )
    assert result.status == "optimal" and result.value / scale == pytest.approx(optimum, rel=2e-4, abs=1e-6)
    assert_bounds_valid(result, scale * optimum, True, 1e-6 * scale)


@pytest.mark.parametrize("kind", ["quadratic", "joint", "weighted", "two terms", "turnover", "integers"])
def test_the_compiled_tree_agrees_with_the_exact_one(kind, monkeypatch):
    without_search(monkeypatch)
    data, results = 100 * returns(45, 4, 3), []
    for method in ("compiled", "exact"):
        use(method, monkeypatch)
        w = cp.Variable(4, nonneg=True)
        x, floor = data @ w, np_var(data.mean(1), 0.1)
        gain, rules = {
            "quadratic": (data.std(0) @ w - cp.sum_squares(w), [cv.var(x, 0.1) >= floor]),
            "joint": (data.std(0) @ w, [cv.prob([x >= floor, x <= 3]) >= 0.87]),
            "weighted": (cv.var(x, 0.1, weights(45)), []),
            "two terms": (cv.var(x[:20], 0.2), [cv.var(x, 0.1) >= floor]),
            "turnover": (cv.var(x - 0.1 * cp.norm1(w - 0.25), 0.1), []),
            "integers": (cv.var(x, 0.1), [5 * w == cp.Variable(4, integer=True)]),
        }[kind]
        results.append(cv.solve(cp.Problem(cp.Maximize(gain), [cp.sum(w) == 1, *rules]), algorithm="bnb"))
    assert [result.status for result in results] == ["optimal"] * 2
    assert results[0].value == pytest.approx(results[1].value, rel=2e-4)
    assert_bounds_valid(results[0], results[1].value, True, 1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_envelopes_rule_out_a_high_level_and_never_one_that_is_reached(seed):
    data = 100 * returns(60, 8, seed)
    best, shares = textbook(data, 0.1), np.full(60, 1 / 5.5)
    assert not exceeds_budget(best - 1e-6 - data, shares, np.zeros((0, 8)))
    assert exceeds_budget(best + 0.8 - data, shares, np.zeros((0, 8)))


def test_a_named_milp_solver_gets_the_tightened_model(monkeypatch):
    pytest.importorskip("pyscipopt")
    solve, statuses = external.Named.solve, []
    monkeypatch.setattr(external.Named, "solve", lambda *args: statuses.append((a := solve(*args)).status.name) or a)
    without_search(monkeypatch)
    data = 100 * returns(40, 4)
    result = cv.solve(portfolio(data, 0.1)[0], algorithm="bnb", solver="SCIP")
    assert result.status == "optimal" and result.value == pytest.approx(textbook(data, 0.1), rel=2e-4)
    assert statuses[-1] == "INFEASIBLE"
