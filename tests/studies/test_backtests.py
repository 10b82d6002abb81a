"""Costs, drift, calendars and the summary, against an account that is kept in money."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from reference import np_var, returns
from scipy.stats import chi2_contingency, power_divergence

import cvxvar as cv

FRAME = pd.DataFrame(returns(300, 3), pd.bdate_range("2020-01-01", periods=300), ["a", "b", "c"])
SIZES = {"window": 60, "step": 25, "alpha": 0.1}


def safest_first(past):
    inverse = 1 / past.std()
    return inverse / inverse.sum(), np_var(past.mean(axis=1).to_numpy(), 0.1)


def test_drifting_holdings_are_shares_that_are_held():
    starts = []

    def fit(past, start):
        starts.append(start)
        return safest_first(past)

    test, money, wealth = cv.backtest(fit, FRAME, drift=True, warm_start=True, **SIZES), np.ones(3) / 3, [1.0]
    for day, gains in enumerate(FRAME.to_numpy()[60:]):
        if day % 25 == 0:
            assert starts[0] is None if day == 0 else starts[day // 25] == pytest.approx(money / money.sum())
            money = money.sum() * safest_first(FRAME[day : day + 60])[0].to_numpy()
        money = money * (1 + gains)
        wealth.append(money.sum())
    summary, wealth = test.summary(), np.array(wealth)
    assert test.returns.to_numpy() == pytest.approx(wealth[1:] / wealth[:-1] - 1)
    assert summary["total_return"] == pytest.approx(wealth[-1] - 1)
    assert summary["max_drawdown"] == pytest.approx(max(1 - wealth[k] / wealth[: k + 1].max() for k in range(241)))
    assert summary["realised_var"] == np_var(test.returns.to_numpy(), 0.1)
    assert summary["annual_volatility"] == pytest.approx(test.returns.std() * 261**0.5, rel=0.01)


def test_costs_are_paid_on_what_is_traded_and_follow_their_labels():
    prices = pd.DataFrame([[0.0, 0.0], [1.0, 0.0], [0.0, 0.0], [0.0, 0.0]], columns=["a", "b"])
    sizes = {"window": 1, "step": 2, "alpha": 0.1, "costs": pd.Series({"b": 0.03, "a": 0.01})}
    held, restored = (cv.backtest(lambda past: ([0.5, 0.5], -1), prices, drift=drift, **sizes) for drift in (1, 0))
    assert held.costs.tolist() == pytest.approx([0.02, 0, 0.04 / 6]) and held.turnover == pytest.approx(1 / 3)
    assert restored.costs.tolist() == pytest.approx([0.02, 0.04 / 6, 0])
    assert held.returns.tolist() == pytest.approx([0.48, 0, -0.04 / 6])
    assert held.summary()["costs"] == pytest.approx(0.02 + 0.04 / 6)


def test_a_calendar_step_fits_after_the_last_row_of_each_month():
    lasts = []
    test = cv.backtest(
        lambda past: lasts.append(past.index[-1]) or safest_first(past),
        FRAME,
        **SIZES | {"step": pd.offsets.MonthEnd()},
    )
    ends = FRAME.index.to_series().groupby(FRAME.index.to_period("M")).max()
    assert lasts == [FRAME.index[59], *ends[ends > FRAME.index[59]][:-1]] and (test.weights.index > lasts).all()


@pytest.mark.parametrize("seed", range(3))
def test_both_tests_are_scipys_likelihood_ratios(seed):
    rng = np.random.default_rng(seed)
    hits = (rng.random(400) < 0.06) | np.repeat(rng.random(200) < 0.03, 2)
    test = cv.backtest(lambda past: ([1], -0.05), np.append(0, -0.1 * hits)[:, None], window=1, step=50, alpha=0.05)
    pairs = pd.crosstab(hits[:-1], hits[1:])
    assert test.christoffersen_pvalue == pytest.approx(chi2_contingency(pairs, False, "log-likelihood")[1])
    counts = [hits.sum(), 400 - hits.sum()]
    assert test.kupiec_pvalue == pytest.approx(power_divergence(counts, [20, 380], lambda_="log-likelihood")[1])


@pytest.mark.parametrize("drift", [False, True])
def test_a_failed_fit_keeps_its_message_and_is_not_counted(drift):
    def fit(past):
        w, floor = cp.Variable(3, nonneg=True), 0.5 if past.index[0] == FRAME.index[50] else -0.5
        cv.solve(cp.Problem(cp.Maximize(w[0]), [cp.sum(w) == 1, cv.var(past.to_numpy() @ w, 0.1) >= floor]))
        return w.value, -0.02

    with pytest.warns(UserWarning, match="1 of 10 windows"):
        test = cv.backtest(fit, FRAME, drift=drift, **SIZES)
    assert "infeasible" in test.failures[0].reason.lower() and test.summary()["not_counted"] == 25
    assert np.flatnonzero(~test.to_frame()["counted"]).tolist() == list(range(50, 75))
    expected = FRAME["a"][110:135].to_numpy() if drift else np.full(25, np.nan)
    assert test.returns[50:75].to_numpy() == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("history", "changes", "message"),
    [
        (100 * (1 + FRAME).cumprod(), {}, "look like prices"),
        (FRAME.reset_index(names="Date"), {}, "Date"),
        (FRAME.assign(day=np.arange(20200101, 20200401)), {}, "'day' counts up"),
        (FRAME.to_numpy(), {"step": "ME"}, "need dates"),
        (FRAME, {"step": "monthly"}, "pandas frequency"),
        (FRAME, {"costs": 10}, "basis points"),
    ],
)
def test_ordinary_mistakes_are_named(history, changes, message):
    with pytest.raises(cv.InputError, match=message):
        cv.backtest(safest_first, history, **SIZES | changes)


def test_a_confidence_level_for_alpha_is_named():
    with pytest.warns(cv.LevelWarning, match="alpha=0.05"):
        cv.backtest(safest_first, FRAME, **SIZES | {"alpha": 0.95})


def test_filtering_is_the_recursion_and_keeps_the_labels():
    table, variances = FRAME.to_numpy(), [(FRAME**2).mean().to_numpy()]
    for row in table:
        variances.append(0.5**0.1 * variances[-1] + (1 - 0.5**0.1) * row**2)
    expected = np.sqrt(0.8 * np.array(variances) + 0.2 * variances[0])
    pd.testing.assert_frame_equal(cv.filtered(FRAME, halflife=10), FRAME * expected[-1] / expected[:-1])
    pd.testing.assert_series_equal(cv.filtered(FRAME["b"]), cv.filtered(FRAME)["b"])
    assert cv.filtered(np.c_[table, np.zeros(300)]) == pytest.approx(np.c_[cv.filtered(FRAME), np.zeros(300)])
    with pytest.raises(cv.InputError, match="halflife"):
        cv.filtered(FRAME, halflife=0)


def test_filtering_spreads_the_breaches_over_calm_and_wild_times():
    wild = np.arange(4000) % 500 >= 400
    history = (np.random.default_rng(0).standard_normal(4000) * np.where(wild, 0.03, 0.01))[:, None]
    plain, filtered = (
        cv.backtest(lambda past, f=f: ([1], np_var(f(past)[:, 0], 0.05)), history, window=500, step=5, alpha=0.05)
        for f in (np.asarray, cv.filtered)
    )
    assert filtered.breaches[wild[500:]].mean() < 0.65 * plain.breaches[wild[500:]].mean()
