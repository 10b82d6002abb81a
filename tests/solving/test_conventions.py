"""What a cvxpy user expects of any solve."""

import cvxpy as cp
import pytest
from cvxpy.reductions.solvers.conic_solvers.scs_conif import SCS
from reference import np_var, portfolio, returns

import cvxvar as cv
from cvxvar.convex import interior

pytestmark = pytest.mark.oldest

DATA = returns(40, 3)


class Counting(SCS):
    def __init__(self):
        self.options = []

    def name(self):
        return "COUNTING"

    def solve_via_data(self, data, warm_start, verbose, solver_opts, *rest):
        self.options.append(dict(solver_opts))
        return super().solve_via_data(data, warm_start, verbose, solver_opts, *rest)


@pytest.mark.parametrize(
    "options",
    [
        {"ignore_dpp": True},
        {"enforce_dpp": True},
        {"gp": False, "qcp": False, "requires_grad": False},
        {"canon_backend": cp.SCIPY_CANON_BACKEND},
        {"solver": cp.HIGHS, "presolve": "on"},
        {"solver": cp.SCS, "solver_opts": {"eps_abs": 1e-9}},
        {"solver": SCS()},
        {"solver_path": [(cp.CLARABEL, {"max_iter": 300}), cp.SCS]},
    ],
    ids="+".join,
)
def test_the_keywords_of_a_cvxpy_solve_are_taken(options):
    expected = cv.solve(portfolio(DATA)[0]).value
    assert cv.solve(portfolio(DATA)[0], **options).value == pytest.approx(expected, rel=2e-4)


def test_a_solver_instance_gets_the_subproblems_and_its_options():
    solver, w = Counting(), cp.Variable(3, nonneg=True)
    result = cv.solve(
        cp.Problem(cp.Minimize(cp.norm(w)), [cp.sum(w) == 1]), solver=solver, eps_abs=1e-10, eps_rel=1e-10
    )
    assert result.value == pytest.approx(3**-0.5) and solver.options[-1]["eps_abs"] == 1e-10


def test_clarabels_options_reach_it(monkeypatch):
    run, seen = interior._run, []
    monkeypatch.setattr(interior, "_run", lambda data, options: seen.append(options) or run(data, options))
    w = cp.Variable(3)
    cv.solve(cp.Problem(cp.Minimize(cp.norm(w)), [cp.sum(w) == 1]), solver=cp.CLARABEL, max_iter=77)
    assert {options["max_iter"] for options in seen} == {77}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time_limt": 1}, "time_limit"),
        ({"solver": cp.SCS, "time_limt": 1}, "time_limit"),
        ({"solver": cp.CLARABEL, "max_itr": 5}, "max_iter"),
        ({"solver": cp.HIGHS, "presolv": "on"}, "HiGHS refuses"),
        ({"max_iter": 5}, "need solver="),
        ({"gp": True}, "logarithms"),
        ({"solver": cp.SCS, "solver_path": [cp.SCS]}, "in place of"),
    ],
)
def test_a_misspelt_or_misplaced_option_is_an_error(options, message):
    with pytest.raises(cv.OptionError, match=message):
        cv.solve(portfolio(DATA)[0], **options)


def test_a_solver_path_accepts_a_point_that_is_not_proven():
    problem, w = portfolio(returns(300, 10))
    value = problem.solve(method="cvxvar", solver_path=[cp.CLARABEL, cp.SCS], prove=False)
    assert value == pytest.approx(np_var(returns(300, 10) @ w.value, 0.05))
    assert problem.status == cp.OPTIMAL_INACCURATE and type(problem.status) is str


def test_the_solution_is_filled_as_plain_cvxpy_fills_it():
    w = cp.Variable(3, nonneg=True)
    rules = [cp.sum(w) == 1, w <= 0.4]
    problem = cp.Problem(cp.Maximize(DATA.mean(0) @ w - cp.sum_squares(DATA @ w)), rules)
    problem.solve(solver=cp.CLARABEL)
    plain = problem.solution
    problem.solve(method="cvxvar")
    assert (problem.solution.status, problem.solution.opt_val) == (plain.status, pytest.approx(plain.opt_val, abs=1e-7))
    assert problem.solution.primal_vars[w.id] == pytest.approx(plain.primal_vars[w.id], abs=1e-4)
    for rule in rules:
        assert problem.solution.dual_vars[rule.id] == pytest.approx(plain.dual_vars[rule.id], abs=1e-6)


def floored(data, w, step):
    return cp.Maximize(data.mean(0) @ w), cv.var(data @ w, 0.1) >= np_var(data.mean(1), 0.1) - step


def loss_side(data, w, step):
    return cp.Maximize(data.mean(0) @ w - 1e-3 * cp.norm(w)), cv.var(-data @ w, 0.9) <= step - np_var(data.mean(1), 0.1)


def capped(data, w, step):
    return cp.Maximize(cv.var(data @ w, 0.1)), w[0] + w[1] <= 0.2 + step


def concentrated(data, w, step):
    return cp.Minimize(cp.sum_squares(w - [0.4, 0.35, 0.25])), cp.norm(w) >= 0.7 - step


def few(data, w, step):
    on = cp.Variable(3, boolean=True)
    return cp.Maximize(data.mean(0) @ w - 1e-5 * cp.sum(on) - cp.sum(cp.pos(w - on))), floored(data, w, step)[1]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("model", [floored, loss_side, capped, concentrated, few])
@pytest.mark.slow
def test_a_dual_value_is_the_gain_from_loosening_its_constraint(model, seed):
    def solve(step):
        w = cp.Variable(3, nonneg=True)
        objective, rule = model(returns(40, 3, seed), w, step)
        value = cv.solve(cp.Problem(objective, [cp.sum(w) == 1, rule]), gap=1e-9).value
        return value if isinstance(objective, cp.Maximize) else -value, rule.dual_value

    step = 1e-3 if model in (capped, concentrated) else 1e-5
    (here, dual), looser, tighter = solve(0.0), solve(step)[0], solve(-step)[0]
    slopes = (looser - here) / step, (here - tighter) / step
    assert min(slopes) - 1e-4 <= dual <= max(slopes) + 1e-4 and dual == pytest.approx(slopes[0], rel=0.05, abs=1e-4)
