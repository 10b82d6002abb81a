"""Right values for models whose numbers are far from 1, each from a formula or from plain cvxpy in other units."""

import cvxpy as cp
import numpy as np
import pytest
from reference import np_var, require_prices, returns

import cvxvar as cv

amounts = pytest.mark.parametrize("amount", [1e-6, 1e-2, 1e5, 1e10])
SHARES = np.array([0.2, 0.3, 0.5])


def assert_proven(result, value):
    assert result.status == "optimal" and result.value == pytest.approx(value, rel=1e-5)
    assert result.gap == pytest.approx(abs(result.bound - result.value) / abs(result.value), abs=1e-15)


@amounts
@pytest.mark.parametrize("utility", ["log", "exp", "entropy", "power", "cone", "log_det", "geo_mean"])
def test_a_utility_of_any_amount(utility, amount):
    x, t = cp.Variable(3), cp.Variable()
    gain, best, *rules = {
        "log": (SHARES @ cp.log(x), SHARES @ np.log(SHARES * amount)),
        "exp": (-cp.sum(cp.exp(-6 / amount * x)), -3 * np.exp(-2)),
        "entropy": (cp.sum(cp.entr(x)), -amount * np.log(amount / 3)),
        "power": (cp.sum(cp.power(x, 0.25)), 3 * (amount / 3) ** 0.25),
        "cone": (t, amount**0.3, cp.PowCone3D(x[0], 1, t, 0.3), x >= 0),
        "log_det": (cp.log_det(cp.diag(x)), 3 * np.log(amount / 3)),
        "geo_mean": (cp.geo_mean(x), amount / 3),
    }[utility]
    assert_proven(cv.solve(cp.Problem(cp.Maximize(gain), [cp.sum(x) == amount, *rules])), best)


@pytest.mark.parametrize("least", [-25, 40])
def test_exponentials_far_from_one(least):
    x = cp.Variable(2)
    assert_proven(cv.solve(cp.Problem(cp.Minimize(cp.sum(cp.exp(x))), [x >= least])), 2 * np.exp(least))


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize(("rate", "periods"), [(1.1, 250), (1.5, 90), (1.01, 700)])
def test_compound_growth(rate, periods, whole):
    x, first = cp.Variable(periods), cp.Variable(integer=whole)
    rules = [first >= 2, x[0] >= first, x[1:] >= rate * x[:-1]]
    assert_proven(cv.solve(cp.Problem(cp.Minimize(x[-1]), rules)), 2 * rate ** (periods - 1))
    assert cv.solve(cp.Problem(cp.Minimize(x[-1]), [*rules, x[-1] <= rate ** (periods - 1)])).status == "infeasible"


@pytest.mark.parametrize("dust", [1e-18, 3e-15, -1e-12, 1e-9])
@pytest.mark.parametrize("amount", [1.0, 1e7])
@pytest.mark.parametrize("measure", [cv.var, cv.cvar])
def test_rounding_error_in_the_holdings_changes_nothing(measure, amount, dust):
    data, values = np.c_[returns(60, 5), np.zeros(60)], []
    x, bought, sold = cp.Variable(6), cp.Variable(6, nonneg=True), cp.Variable(6, nonneg=True)
    held = cp.Parameter(6)
    rules = [x == held + bought - sold, cp.sum(bought - sold) == 0, x >= 0, measure(data @ x, 0.1) >= -0.008 * amount]
    problem = cp.Problem(cp.Maximize(np.linspace(2e-3, 0, 6) @ x - 3e-4 * cp.sum(bought + sold)), rules)
    for error in (0, dust):
        held.value = amount * np.array([error, 0.6, 2 * error, 0.4, error, 0])
        values.append(cv.solve(problem))
    assert [each.status for each in values] == ["optimal"] * 2
    assert values[1].value == pytest.approx(values[0].value, rel=2e-4)


@pytest.mark.parametrize("measure", [cv.var, cv.cvar])
@pytest.mark.slow
def test_five_years_of_weekly_rebalancing_from_unrounded_holdings(measure):
    require_prices()
    from market import daily_returns

    history = daily_returns().to_numpy()[-(250 + 5 * 260) :]
    held = np.eye(21)[-1]  # all in cash
    for start in range(0, 5 * 260, 5):
        window, week = history[start : start + 250], history[start + 250 : start + 255]
        w, trade = cp.Variable(21), cp.Variable(21)
        cost = 5e-4 * cp.norm1(trade[:20])
        rules = [w == held + trade, cp.sum(trade) == 0, w >= 0, measure(window @ w[:20], 0.05) >= -0.012]
        result = cv.solve(cp.Problem(cp.Maximize(5 * window.mean(0) @ w[:20] - cost), rules), prove=False, restarts=16)
        assert result.status in ("optimal", "feasible"), f"week {start // 5}: {result.message}"
        assert np_var(window @ w.value[:20], 0.05) >= -0.012 - 1e-7
        held = w.value * np.append(np.prod(1 + week, axis=0), 1)
        held /= held.sum()


@pytest.mark.parametrize(("cap", "threshold"), [(10, 1), (1e6, 1), (1e10, 1), (1e3, 1e-4), (1e-3, 1e-9)])
def test_a_ceiling_on_the_number_of_lines_in_use(cap, threshold):
    x = cp.Variable(5, nonneg=True)
    problem = cp.Problem(cp.Maximize(np.arange(1, 6) @ x), [x <= cap, cv.prob(x >= threshold) <= 0.4])
    result, best = cv.solve(problem), 9 * cap + 6 * threshold
    assert (
        result.status == "optimal"
        and result.value == pytest.approx(best, rel=1e-4)
        and result.bound >= best * (1 - 1e-12)
    )
    assert (x.value >= threshold).sum() == 2


def test_a_threshold_on_top_of_a_large_constant_is_cleared():
    demand, stock = 1e7 + np.random.default_rng(0).uniform(0, 10, 50), cp.Variable()
    result = cv.solve(cp.Problem(cp.Minimize(stock), [cv.prob(demand >= stock) <= 0.1]))
    assert result.status == "optimal" and 0 < result.value - np.sort(demand)[-6] < 5


def test_whole_numbers_clear_a_threshold_by_a_whole_step_and_are_proven():
    demand, stock = np.arange(1.0, 21), cp.Variable(integer=True)
    assert_proven(cv.solve(cp.Problem(cp.Minimize(stock), [cv.prob(demand >= stock) <= 0.1])), 19)


@pytest.mark.parametrize("algorithm", ["auto", "bnb", "dca"])
def test_a_point_that_clears_an_event_by_less_than_the_margin_is_not_ruled_out(algorithm):
    data, w = np.c_[returns(25, 2) - 0.002, np.full(25, 3e-8)], cp.Variable(3, nonneg=True)
    rules = [cp.sum(w) == 1, cv.prob(data @ w <= 0) <= 0.05]
    result = cv.solve(cp.Problem(cp.Maximize(cv.mean(data @ w)), rules), algorithm=algorithm)
    assert result.status in (("feasible", "optimal", "unknown") if algorithm == "dca" else ("optimal", "feasible"))
    assert all(entry.bound >= 3e-8 - 1e-12 for entry in [result, *result.history])


def test_a_ceiling_that_fails_with_and_without_a_margin_is_infeasible():
    x = cp.Variable(4)
    assert cv.solve(cp.Problem(cp.Minimize(cp.sum(x)), [x >= 2, cv.prob(x >= 1) <= 0.5])).status == "infeasible"


@pytest.mark.parametrize("unit", [1e-7, 1e8])
@pytest.mark.parametrize("kind", ["affine", "norm", "pushed down"])
def test_each_part_of_a_joint_event_has_its_own_units(kind, unit):
    first, second, w = returns(24, 3), returns(24, 3, 1), cp.Variable(3, nonneg=True)

    def solved(unit):
        size = cp.norm(cp.vstack([second @ w, first @ w]), axis=0) if kind == "norm" else second @ w
        chance = cv.prob(
            [first @ w <= 0.0, unit * size <= 0.0 if kind == "pushed down" else unit * size <= unit * 0.02]
        )
        goal = cp.Minimize(chance) if kind == "pushed down" else cp.Maximize(chance)
        return cv.solve(cp.Problem(goal, [cp.sum(w) == 1])).value

    assert solved(unit) == pytest.approx(solved(1.0), abs=0.05 if kind == "pushed down" else 1e-9)


@pytest.mark.parametrize("place", ["curve", "outcomes"])
def test_each_point_of_a_frontier_keeps_the_parameters_inside_its_atoms(place):
    x, width, data = cp.Variable(2), cp.Parameter(nonneg=True), 100 * returns(12, 2)
    gain = (
        cp.sum(cp.huber(x, width)) - cp.sum(x)
        if place == "curve"
        else cv.var(data @ x - cp.huber(data @ x, width), 0.3)
    )
    problem, widths = cp.Problem(cp.Maximize(gain), [x >= 0, x <= 2, cp.sum(x) >= 1]), [3.0, 0.05, 0.6]
    alone = [cv.solve(problem).value for width.value in widths]
    assert cv.frontier(problem, width, widths).values == pytest.approx(alone, rel=2e-4, abs=1e-7)


@pytest.mark.parametrize("rate", [0.0, 1e-4])
def test_a_gaussian_chance_constraint_that_only_the_riskless_asset_meets(rate):
    data, w = np.c_[np.full(30, rate), returns(30, 2)], cp.Variable(3, nonneg=True)
    rules = [cp.sum(w) == 1, cv.prob(data @ w >= rate, smoothing=1) >= 0.99]
    assert cv.solve(cp.Problem(cp.Maximize(w[1] + w[2]), rules)).status == "optimal" and w.value[0] == pytest.approx(1)


@pytest.mark.parametrize("solver", [None, "SCS", "SCIP"])
def test_duals_and_bounds_with_integers_and_a_cone(solver):
    if solver not in (None, *cp.installed_solvers()):
        pytest.skip(f"needs {solver}")
    k, y = cp.Variable(integer=True), cp.Variable(2)
    ball = cp.norm(y) <= 2
    result = cv.solve(cp.Problem(cp.Maximize(k + [3, 4] @ y), [k <= 1.5, ball]), solver=solver)
    assert_proven(result, 11)
    assert result.bound >= 11 - 1e-6 and ball.dual_value == pytest.approx(5, rel=1e-4)


@pytest.mark.parametrize("eps", [1e-1, 1e-3])
def test_a_named_solver_that_stops_early_gives_no_false_bound(eps):
    cost, x = np.arange(1.0, 9), cp.Variable(8)
    result = cv.solve(cp.Problem(cp.Minimize(cost @ x), [cp.norm(x) <= 1]), solver="SCS", eps=eps)
    assert result.bound <= -np.linalg.norm(cost) + 1e-6 and result.value == pytest.approx(
        -np.linalg.norm(cost), rel=1e-4
    )
