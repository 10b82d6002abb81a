import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from reference import assert_bounds_valid, np_var, portfolio

import cvxvar as cv

quick = settings(max_examples=60, deadline=None, derandomize=True, database=None)
tables = arrays(float, st.tuples(st.integers(1, 25), st.integers(1, 4)), elements=st.integers(-20, 20).map(float))
levels = st.sampled_from([0.05, 0.1, 0.2, 0.25, 1 / 3, 0.5])


@settings(quick, max_examples=300)
@given(arrays(float, st.integers(1, 200), elements=st.floats(-1e9, 1e9)), st.integers(1, 255))
def test_var_is_numpys_quantile(x, level):
    assert cv.var(x, level / 256).value == np.quantile(x, level / 256, method="inverted_cdf")


@quick
@given(tables, levels, st.integers(-20, 10), st.sampled_from(["auto", "dca", "gncp", "larsen", "smooth", "bnb"]))
def test_points_are_feasible_and_bounds_valid(data, alpha, floor, algorithm):
    problem, w = portfolio(data, alpha, floor)
    result = cv.solve(problem, algorithm=algorithm)
    if w.value is not None:
        assert w.value.min() >= 0 and w.value.sum() == pytest.approx(1)
        assert np_var(data @ w.value, alpha) >= floor - 1e-5
    assets = data.shape[1]
    for guess in [*np.eye(assets), *np.random.default_rng(0).dirichlet(np.ones(assets), 100)]:
        if np_var(data @ guess, alpha) >= floor:
            assert_bounds_valid(result, data.mean(0) @ guess, maximise=True, slack=1e-6)


@quick
@given(tables, levels, st.sampled_from([1e-6, 0.01, 3.0, 1e5]), st.sampled_from([-7.0, 0.0, 100.0]))
def test_the_answer_follows_a_scale_and_a_shift(data, alpha, scale, shift):
    plain = cv.solve(portfolio(data, alpha)[0], algorithm="bnb", gap=1e-7)
    moved = cv.solve(portfolio(scale * (data + shift), alpha)[0], algorithm="bnb", gap=1e-7)
    assert moved.value / scale - shift == pytest.approx(plain.value, abs=1e-4)
