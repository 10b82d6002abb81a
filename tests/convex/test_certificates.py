"""Bounds and proofs of infeasibility from multipliers, right ones and wrong ones."""

import cvxpy as cp
import numpy as np
import pytest

from cvxvar.convex.certificates import proven_bound, proves_empty
from cvxvar.convex.highs import Highs
from cvxvar.convex.interior import solve_conic
from cvxvar.lowering.lowered import lower
from cvxvar.model.answer import Status
from cvxvar.model.cones import into_dual_cones
from cvxvar.model.core import Core, Rows
from cvxvar.runtime.context import Context, SolverFailure

NONE = np.zeros(0)


def linear(cost, matrix, floors, lower=-np.inf, upper=np.inf):
    zeros = np.zeros(len(cost))
    rows = Rows.of(np.arange(len(cost)), np.array(matrix, dtype=float), floors)
    return Core(zeros + cost, None, 0.0, zeros + lower, zeros + upper, zeros > 0, rows, None, NONE, ())


def test_two_rows_that_contradict_each_other():
    core = linear([0, 0], [[1, -1], [-1, 1]], [1, 0])
    assert proves_empty(core, np.array([1, 1.0]))
    assert proves_empty(core, np.array([1, 1 + 1e-8])), "inexact multipliers are repaired"
    assert not proves_empty(core, np.array([1, 0.0])) and not proves_empty(core, np.array([np.nan, 1]))


@pytest.mark.parametrize("tilt", [1e-4, 1e-8, 1e-11])
def test_rows_that_meet_only_far_out_are_not_empty(tilt):
    assert not proves_empty(linear([0, 0], [[1, -1], [tilt - 1, 1]], [1, 0]), np.ones(2))
    assert proves_empty(linear([0, 0], [[1, -1], [tilt - 1, 1]], [1, 0], upper=0.1 / tilt), np.ones(2))


def test_a_chain_of_growth_is_empty_only_under_a_cap():
    count = 300
    matrix, duals = np.eye(count) - 1.1 * np.eye(count, k=-1), 1.1 ** -np.arange(count)
    assert not proves_empty(linear(np.zeros(count), matrix, np.eye(count)[0]), duals)
    assert proves_empty(linear(np.zeros(count), matrix, np.eye(count)[0], upper=1e9), duals)


def test_a_faint_cost_counts_over_a_long_way():
    for reach, least in ((1e12, -100.0), (np.inf, -np.inf)):
        core = linear([1, -1e-10], [[1, 1e-30]], [0], 0.0, reach)
        assert proven_bound(core, np.zeros(2), np.zeros(1), NONE) == pytest.approx(least)
        assert Highs(core, Context()).solve().bound <= least + 1e-6


def test_a_coefficient_that_highs_drops_still_counts():
    answer = Highs(linear([1, 0], [[1, 1e-13]], [1], 0.0, 1e13), Context()).solve()
    assert answer.bound <= 1e-9
    assert Highs(linear([0, 0], [[-1, 1e-13]], [1], 0.0), Context()).solve().status is not Status.INFEASIBLE


def test_an_edit_that_highs_refuses_is_a_failure():
    solver = Highs(linear([1], [[1]], [0]), Context())
    with pytest.raises(SolverFailure, match="a bound"):
        solver.set_bounds(np.array([0]), np.array([1e25]), np.array([np.inf]))
    with pytest.raises(SolverFailure, match="a cost"):
        solver.set_cost(np.array([7]), 1.0)
    with pytest.raises(SolverFailure, match="the bounds"):
        Highs(linear([1], [[1]], [0], lower=1e25), Context())


CONVEX = {
    "linear": lambda x: cp.norm1(x - 1),
    "quadratic": lambda x: cp.sum_squares(x - 1),
    "soc": lambda x: 3 * cp.norm(x - 1),
    "exp": lambda x: 4 * cp.log_sum_exp(x) + cp.sum(cp.exp(-x)),
    "psd": lambda x: 4 * cp.sigma_max(cp.reshape(x, (2, 2), order="C") - 1),
}


def conic(kind, seed):
    x, t = cp.Variable(4), cp.Variable()
    cost = np.random.default_rng(seed).uniform(-0.5, 0.5, 4)
    if kind == "power":
        problem = cp.Problem(cp.Minimize(cost @ x - t), [cp.PowCone3D(x[0], x[1], t, 0.3), cp.abs(x) <= 2])
    else:
        problem = cp.Problem(cp.Minimize(cost @ x + CONVEX[kind](x)), [cp.sum(x) <= 2])
    lowered = lower(problem)
    return lowered.model.core, lowered.objective.scaled(problem.solve(solver=cp.CLARABEL))


@pytest.mark.parametrize("kind", [*CONVEX, "power"])
@pytest.mark.parametrize("seed", range(3))
def test_any_multipliers_give_a_valid_bound_and_good_ones_a_tight_one(kind, seed):
    (core, optimum), rng = conic(kind, seed), np.random.default_rng(seed)
    answer = solve_conic(core, Context())
    assert answer.bound == pytest.approx(optimum, abs=1e-6)
    assert into_dual_cones(core, answer.cone_duals) == pytest.approx(answer.cone_duals, abs=1e-9)
    for noise in (1e-6, 1e-3, 0.1, 1.0):
        for _ in range(10):
            parts = (x + noise * rng.standard_normal(len(x)) for x in (answer.z, answer.row_duals, answer.cone_duals))
            assert proven_bound(core, *parts) <= optimum + 1e-6
        assert not proves_empty(core, rng.standard_normal(core.rows.size), rng.standard_normal(len(core.cone_offset)))
