"""Proofs that start from nothing, with the textbook MILP's optimum checked against each of their steps."""

import cvxpy as cp
import numpy as np
import pytest
from debug_solution import DebugSolution
from reference import np_var, returns, use, without_search

import cvxvar as cv
from cvxvar.bounds import big_m
from cvxvar.bounds import vertex_table as table

FORMS = ("objective", "floor", "cvar", "gini", "capped", "turnover")


def at_its_optimum(form, seed):
    """The problem, with its variables at the solution of a big-M model in plain cvxpy."""
    data, w = 100 * returns(36, 4, seed), cp.Variable(4, nonneg=True)
    x, level, drop = data @ w, cp.Variable(), cp.Variable(36, boolean=True)
    rules = {
        "cvar": [cv.cvar(x, 0.3) >= cv.cvar(data.mean(1), 0.3).value],
        "gini": [cv.gini(x[:12]) <= cv.gini(data[:12].mean(1)).value],
        "capped": [w <= 0.4, w[0] + w[1] >= 0.3],
        "turnover": [cp.norm1(w - 0.25) <= 0.7],
    }.get(form, [])
    rules.append(cp.sum(w) == 1)

    def problem(risk, more):
        if form in ("floor", "cvar"):
            return cp.Problem(cp.Maximize(data.std(0) @ w), [*rules, *more, risk >= np_var(data.mean(1), 0.15)])
        return cp.Problem(cp.Maximize(risk), rules + more)

    plain = problem(level, [x >= level - np.ptp(data) * drop, cp.sum(drop) <= 5])
    best = plain.solve(solver=cp.HIGHS, mip_rel_gap=0.0, mip_abs_gap=0.0, mip_feasibility_tolerance=1e-9)
    return problem(cv.var(x, 0.15), []), best


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("method", "kinds"),
    [("compiled", {"narrowing", "rows", "nodes"}), ("milp", {"narrowing", "big_ms"}), ("exact", {"conflict"})],
)
@pytest.mark.slow
def test_no_step_of_a_proof_cuts_off_the_optimum(form, method, kinds, monkeypatch):
    checked = set()
    for seed in range(3):
        with monkeypatch.context() as patch:
            problem, best = at_its_optimum(form, seed)
            use(method, patch), without_search(patch)
            watch = DebugSolution(problem, patch)
            result = cv.solve(problem, algorithm="bnb", threads=1)
        assert result.status == "optimal" and result.value == pytest.approx(best, rel=2e-4)
        checked |= set(+watch.checked)
    kinds = {"conflict"} if (form, method) == ("gini", "milp") else kinds  # a MILP cannot hold its cuts
    assert checked >= kinds | {"bound", "verdict", "cap"} | ({"cut"} if form in ("cvar", "gini") else set())


@pytest.mark.parametrize("fault", ["big-M", "table"])
def test_the_check_finds_a_planted_fault(fault, monkeypatch):
    problem, _ = at_its_optimum("objective", 0)
    if fault == "big-M":
        given = big_m._depth_given
        monkeypatch.setattr(big_m, "_depth_given", lambda *args: given(*args) - 3)
    else:
        shortfalls = table.Table._shortfalls
        monkeypatch.setattr(table.Table, "_shortfalls", lambda *args: shortfalls(*args) + 0.5)
    use("milp" if fault == "big-M" else "compiled", monkeypatch), without_search(monkeypatch)
    DebugSolution(problem, monkeypatch)
    with pytest.raises(AssertionError, match=r"too small|not its scenario"):
        cv.solve(problem, algorithm="bnb", threads=1)
