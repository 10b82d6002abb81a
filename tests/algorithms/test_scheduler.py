"""What the default proves, what `prove=False` leaves out, and the work that each step may take."""

import re
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from reference import np_var, portfolio, require_prices, returns

import cvxvar as cv
from cvxvar.algorithms.scheduler import Scheduler
from cvxvar.bounds import table
from cvxvar.convex.tree import best_first


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("floored", [False, True])
def test_an_everyday_problem_is_proven_and_prove_false_only_searches(floored, seed, monkeypatch):
    data = returns(250, 12, seed)
    problem, _ = portfolio(data, floor=np_var(data.mean(1), 0.05) if floored else None)
    proven = cv.solve(problem)
    assert proven.status == "optimal" and problem.status == cp.OPTIMAL
    monkeypatch.setattr(table, "BOUNDS", None)  # so that any look at them fails
    searched = cv.solve(problem, prove=False)
    assert searched.status == "feasible" and searched.value <= proven.bound < searched.bound
    assert searched.value == pytest.approx(proven.value, rel=0.02) and "prove=True" in searched.message


def test_the_proof_finds_an_optimum_that_leans_on_a_stale_price():
    require_prices()
    from market import daily_returns

    data = daily_returns().to_numpy()[:500]
    problem, w = portfolio(data)
    assert cv.solve(problem).status == "optimal" and (data[:, w.value.argmax()] == 0).mean() > 0.9


def test_a_problem_beyond_a_proof_gets_a_bound_worth_reading_and_the_same_one_each_time():
    problem = portfolio(returns(900, 25))[0]
    first, again, searched = cv.solve(problem, threads=1), cv.solve(problem, threads=3), cv.solve(problem, prove=False)
    assert first.status == "feasible" and first.value == searched.value and first.gap < min(searched.gap / 2, 1)
    assert (again.value, again.bound) == (first.value, first.bound)


@pytest.mark.parametrize("kind", ["compiled", "milp", "exact", "secants"])
def test_a_proof_stops_when_its_work_is_done(kind):
    data, w, spent = returns(400, 16), cp.Variable(16), []
    rules = {"milp": [w >= 0, 20 * w == cp.Variable(16, integer=True)], "exact": []}.get(kind, [w >= 0])
    gain = cp.sum_squares(data[:12] @ w) if kind == "secants" else cv.var(data @ w, 0.1)

    def brief(model, run):
        scheduler = Scheduler(model, run)
        scheduler.search(0.1)
        before = run.context.work.done
        scheduler.prove(40)
        spent.append(run.context.work.done - before)

    result = cv.solve(cp.Problem(cp.Maximize(gain), [cp.sum(w) == 1, *rules]), algorithm=brief)
    assert result.status == "feasible" and 20 < spent[0] < 200


def test_verbose_names_the_method_behind_each_gain(capsys):
    cv.solve(portfolio(returns(250, 10))[0], verbose=True)
    methods = [re.split(r"  +", line)[-1] for line in capsys.readouterr().out.splitlines()]
    assert (methods[0], methods[-1]) == ("relaxation", "compiled conflicts") and "dense search" in methods


@pytest.mark.parametrize(
    ("size", "floor", "options", "status"),
    [
        ((60, 4), None, {}, "optimal"),
        ((700, 25), None, {}, "feasible"),
        ((60, 4), 0.0, {}, "infeasible"),
        ((700, 25), -0.008, {}, "unknown"),
        ((700, 25), None, {"time_limit": 0.4}, "feasible"),
    ],
)
def test_a_message_is_one_or_two_sentences(size, floor, options, status):
    result = cv.solve(portfolio(returns(*size), floor=floor)[0], **options)
    assert result.status in (status, "infeasible" if status == "unknown" else status)
    assert 1 <= len(re.findall(r"\.( [A-Z]|$)", result.message.partition(" The search had not")[0])) <= 2


def test_the_default_imports_no_papers_method():
    code = """if True:
        import sys, cvxpy as cp, cvxvar as cv
        w = cp.Variable(6, nonneg=True)
        cv.solve(cp.Problem(cp.Maximize(cv.var(cv.datasets.jump_diffusion(200, 6) @ w, 0.1)), [cp.sum(w) == 1]))
        print(*(name.split(".")[2] for name in sys.modules if name.startswith("cvxvar.algorithms.")))"""
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert set(loaded) == {"table", "auto", "scheduler", "targets", "ratios", "strict"}


@pytest.mark.parametrize("diving", [False, True])
def test_the_tree_gives_a_rising_bound_that_ends_at_the_best_leaf(diving):
    leaves = np.random.default_rng(0).normal(size=64)

    def expand(bound, span):
        low, high = span
        halves = [(low, (low + high) // 2), ((low + high) // 2, high)]
        return leaves[low:high].min() - 0.1 * (high - low - 1), halves if high - low > 1 else []

    bounds = list(best_first((0, 64), expand, diving))
    assert bounds == sorted(bounds) and bounds[-1] == leaves.min()
