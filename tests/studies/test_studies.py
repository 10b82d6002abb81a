import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from types import SimpleNamespace

import cvxpy as cp
import matplotlib
import numpy as np
import pandas as pd
import pytest
from reference import np_var, portfolio, returns
from scipy.stats import binom, chi2

import cvxvar as cv

matplotlib.use("Agg")
DATA = returns(200, 8)
FRAME = pd.DataFrame(returns(120, 3), pd.date_range("2020-01-01", periods=120), ["a", "b", "c"])
SIZES = {"window": 50, "step": 20, "alpha": 0.1}


def equal_weights(past):
    return np.full(3, 1 / 3), np_var(np.asarray(past).mean(axis=1), 0.1)


@pytest.fixture(scope="module")
def traced():
    floor = cp.Parameter(value=-0.5, name="floor")
    problem, w = portfolio(DATA, floor=floor)
    floors = np.append(0.1, cv.solve(portfolio(DATA)[0]).value * np.linspace(1.4, 1.001, 8))
    return problem, w, floor, floors, cv.frontier(problem, floor, floors)


def test_a_frontier_is_no_worse_than_separate_solves(traced):
    _, w, floor, floors, frontier = traced
    assert floor.value == -0.5 and w.value is None
    separate = [cv.solve(portfolio(DATA, floor=level)[0]).value for level in floors]
    assert (frontier.values >= np.array(separate) - 1e-4 * np.abs(frontier.values[1])).all()
    assert all(loose >= tight for loose, tight in pairwise(frontier.values[1:]))
    for level, value, point in list(zip(floors, frontier.values, frontier.solutions(w)))[1:]:
        assert np_var(DATA @ point, 0.05) >= level - 1e-9 and DATA.mean(0) @ point == pytest.approx(value)


def test_an_infeasible_point_is_a_row(traced):
    _, w, _, floors, frontier = traced
    table = frontier.to_frame()
    assert table.parameter.tolist() == floors.tolist() and table.status[0] == "infeasible"
    assert np.isnan(frontier.solutions(w)[0]).all() and len(frontier.results) == 9


def test_a_frontier_over_a_radius_and_over_a_vector():
    w, radius, prices = cp.Variable(8, nonneg=True), cp.Parameter(nonneg=True), cp.Parameter(8)
    problem = cp.Problem(cp.Maximize(cv.KantorovichBall(DATA, radius).cvar(w, 0.1)), [cp.sum(w) == 1])
    plain = [problem.solve(solver=cp.CLARABEL) for radius.value in (0, 1e-3, 1e-2)]
    assert cv.frontier(problem, radius, [0, 1e-3, 1e-2]).values == pytest.approx(plain, rel=1e-5)
    problem = cp.Problem(cp.Maximize(prices @ w), [cp.sum(w) == 1])
    assert cv.frontier(problem, prices, DATA[:3]).values == pytest.approx(DATA[:3].max(axis=1))


def test_a_frontier_refuses_a_stranger_and_bad_values(traced):
    problem, _, floor, _, frontier = traced
    with pytest.raises(cv.InputError, match="not a Parameter of the problem"):
        cv.frontier(problem, cp.Parameter(), [0])
    with pytest.raises(cv.InputError, match="without NaN"):
        cv.frontier(problem, floor, [np.nan])
    with pytest.raises(cv.InputError, match="not a variable"):
        frontier.solutions(cp.Variable(8))


def test_a_backtest_matches_a_loop_and_never_looks_ahead():
    seen = []

    def fit(past):
        seen.append((past.index[0], past.index[-1]))
        return past.iloc[-1].rank() / 6, past.min().min() / 3

    test = cv.backtest(fit, FRAME, **SIZES)
    assert seen == [(FRAME.index[start], FRAME.index[start + 49]) for start in (0, 20, 40, 60)]
    fits = [fit(FRAME.iloc[start : start + 50]) for start in (0, 20, 40, 60)]
    realised = np.array([FRAME.iloc[50 + day] @ fits[day // 20][0] for day in range(70)])
    hits = sum(realised[day] < fits[day // 20][1] for day in range(70))
    assert test.returns.to_numpy() == pytest.approx(realised) and test.breach_rate == hits / 70 > 0
    ratio = binom.logpmf(hits, 70, hits / 70) - binom.logpmf(hits, 70, 0.1)
    assert test.kupiec_pvalue == pytest.approx(chi2.sf(2 * ratio, 1))
    assert test.turnover == pytest.approx(np.mean([(new[0] - old[0]).abs().sum() for old, new in pairwise(fits)]))
    assert test.to_frame().index.equals(FRAME.index[50:]) and list(test.weights.columns) == ["a", "b", "c"]


def test_a_window_that_fails_is_reported_by_its_dates():
    def fit(past):
        if past.index[0] == FRAME.index[20]:
            raise RuntimeError("no luck")
        return equal_weights(past)

    with pytest.warns(UserWarning, match=r"2020-01-21.*2020-03-10.*no luck"):
        test = cv.backtest(fit, FRAME, **SIZES)
    assert test.returns.isna().sum() == 20 and len(test.failures) == 1 and 0 < test.breach_rate < 1


@pytest.mark.parametrize(
    ("history", "fit", "message"),
    [
        (FRAME[:50], equal_weights, "shorter window"),
        (FRAME[::-1], equal_weights, "sort_index"),
        (FRAME.set_axis(FRAME.index.strftime("%Y-%m-%d"))[::-1], equal_weights, "sort_index"),
        (pd.concat([FRAME, FRAME[-1:]]), equal_weights, "repeated"),
        (FRAME.pct_change(), equal_weights, "dropna"),
        (FRAME, lambda past: (np.ones(2), 0.0), "3 weights"),
        (FRAME, lambda past: np.ones(3), "pair"),
    ],
)
def test_a_backtest_refuses_bad_input(history, fit, message):
    with pytest.raises(cv.InputError, match=message):
        cv.backtest(fit, history, **SIZES)


def test_the_calibrated_radius_is_the_smallest_that_holds():
    def fit(past, radius):
        w = np.full(8, 1 / 8)
        return w, cv.KantorovichBall(past, radius).var(w, 0.05).value + 0.004

    radii = np.geomspace(1e-5, 0.1, 20)
    sizes = {"window": 80, "step": 30, "alpha": 0.05}
    rates = [cv.backtest(lambda past, r=r: fit(past, r), DATA, **sizes).breach_rate for r in radii]
    assert rates[0] > 0.05 and cv.calibrate_radius(fit, DATA, radii=radii, **sizes) == radii[np.array(rates) <= 0.05][0]
    assert cv.calibrate_radius(fit, DATA, alpha=0.05) > 0
    with pytest.raises(cv.InputError, match="too few"):
        cv.calibrate_radius(fit, DATA[:60], alpha=0.05)
    with pytest.raises(cv.InputError, match="No radius"):
        cv.calibrate_radius(fit, DATA, radii=[0], **sizes)


def test_plots_draw_their_data_on_the_given_axis(traced):
    frontier, test = traced[-1], cv.backtest(equal_weights, FRAME, **SIZES)
    ax = frontier.plot(label="one")
    assert frontier.plot(ax, label="two") is ax and len(ax.lines) == 2
    assert np.nanmax(ax.lines[0].get_ydata()) == frontier.values.max()
    assert len(test.plot().collections[0].get_offsets()) == test.breaches.sum()
    assert cv.plot_distribution(DATA[:, 0], 0.05).lines[0].get_xdata()[0] == np_var(DATA[:, 0], 0.05)
    result = cv.solve(portfolio(DATA)[0])
    assert result.plot().lines[0].get_ydata()[-1] == pytest.approx(result.value)
    matplotlib.pyplot.close("all")


def test_a_missing_extra_names_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        cv.plot_distribution([1, 2], 0.5)


@pytest.mark.parametrize(("terminal", "notebook"), [(False, False), (True, False), (False, True)])
def test_a_bar_shows_only_on_a_terminal_or_in_a_notebook(terminal, notebook, monkeypatch):
    bars, shell = [], SimpleNamespace(kernel=object()) if notebook else None
    monkeypatch.setattr("tqdm.auto.tqdm", lambda items, **settings: bars.append(settings["total"]) or items)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    cv.backtest(equal_weights, FRAME, **SIZES)
    assert bars == [4] * (terminal or notebook)


def test_a_backtest_and_a_calibration_hand_each_window_the_last_weights():
    data, starts = returns(200, 2), []

    def fit(past, radius=0.0, *, start):
        starts.append(None if start is None else start.tolist())
        if len(starts) == 2:
            raise RuntimeError("no fit")
        return [len(starts), 0.0], -radius

    with pytest.warns(UserWarning, match="no fit"):
        cv.backtest(fit, data, window=100, step=25, alpha=0.05, warm_start=True)
    assert starts == [None, [1, 0], [1, 0], [3, 0]]
    assert cv.calibrate_radius(fit, data, alpha=0.05, radii=[9.0], step=50, warm_start=True) == 9
    assert starts[4:] == [None, [5, 0]]
    with ThreadPoolExecutor(1) as pool, pytest.raises(cv.InputError, match="executor"):
        cv.backtest(fit, data, window=100, step=25, alpha=0.05, warm_start=True, executor=pool)
