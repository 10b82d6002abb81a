"""What `cvxvar.extend` offers, and the papers' methods without our polish."""

import re

import cvxpy as cp
import numpy as np
import pytest
from reference import ROOT, enumerated, np_var, portfolio, returns

import cvxvar as cv
from cvxvar.extend import Subproblem, begin, point_at

pytestmark = pytest.mark.oldest

DATA = returns(80, 4) + 0.002


@pytest.fixture(scope="module")
def also_x():
    names = {"cp": cp, "np": np, "cv": cv, "begin": begin, "Subproblem": Subproblem}
    block = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "own-algorithm.md").read_text(), re.DOTALL)[1]
    exec(block.split("\nrules = ")[0], names)
    return names["also_x"]


def plain_also_x(A, b, prices, low, high):
    """The bisection of the paper in plain cvxpy: the cheapest `x` with `A @ x >= b` in 90% of the rows."""
    x, target = cp.Variable(len(prices), nonneg=True), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.sum(cp.pos(b - A @ x))), [prices @ x <= target])
    for _ in range(12):
        target.value = (low + high) / 2
        problem.solve(solver=cp.HIGHS)
        low, high = (low, target.value) if np.mean(A @ x.value >= b - 1e-8) >= 0.9 else (target.value, high)
    return high


@pytest.mark.parametrize("seed", range(3))
def test_also_x_is_the_papers_and_plus_improves_on_it(also_x, seed):
    rng, x = np.random.default_rng(seed), cp.Variable(5, nonneg=True)
    A, b, prices = rng.uniform(0.2, 2, (60, 5)), rng.uniform(800, 1200, 60), rng.uniform(1, 2, 5)
    problem = cp.Problem(cp.Minimize(prices @ x), [cv.prob(A @ x >= b) >= 0.9])
    cvar, best = cv.solve(problem, algorithm="cvar").value, cv.solve(problem, algorithm="bnb").value
    plain, plus = (cv.solve(problem, algorithm=also_x, plus=plus).value for plus in (False, True))
    assert plain == pytest.approx(plain_also_x(A, b, prices, 0, cvar), rel=2e-3)
    assert best * (1 - 2e-4) <= plus <= plain * (1 + 1e-3) < cvar


def test_also_x_takes_a_joint_event(also_x):
    demand, x = np.random.default_rng(0).gamma(9, 10, (10, 3)), cp.Variable((1, 3), nonneg=True)

    def build(terms):
        return cp.Problem(cp.Minimize(cp.sum(x)), terms.chance([x - demand], 0.8))

    problem = cp.Problem(cp.Minimize(cp.sum(x)), [cv.prob(x >= demand) >= 0.8])
    assert (
        enumerated(build) - 1e-6
        <= cv.solve(problem, algorithm=also_x).value
        < cv.solve(problem, algorithm="cvar").value
    )


@pytest.mark.parametrize("form", ["var", "net", "ratio", "unseen"])
def test_the_way_between_a_point_and_the_users_variables_and_units(form):
    w, held, seen = cp.Variable(4, nonneg=True), 1e6 * np.array([0.4, 0.3, 0.2, 0.1]), []
    risk = (
        cv.var(DATA @ w - (form == "net") * 0.001 * cp.norm1(w - 2.5e5), 0.1)
        if form == "net"
        else cv.var(DATA @ w, 0.1)
    )
    problem = cp.Problem(
        cp.Maximize(cv.mean(DATA @ w) / -risk if form == "ratio" else 3 * risk + 7), [cp.sum(w) == 1e6]
    )

    def given(model, run):
        begin(model, run)
        assert point_at(model, run, {w: 2 * held}) is None
        point = run.offer(point_at(model, run, {w: held}))
        seen.append((run.value_of(w, point.z), run.value_of(DATA @ w, point.z), run.user_value(point.value)))

    result = cv.solve(problem, algorithm=given, out_of_sample=form == "unseen")
    assert all(each[0] == pytest.approx(held) and each[1] == pytest.approx(DATA @ held) for each in seen)
    if form != "unseen":
        assert w.value == pytest.approx(held) and seen[0][2] == pytest.approx(result.value)


def test_the_rows_of_a_curved_outcome_are_its_tangents():
    w, found = cp.Variable(4, nonneg=True), []

    def read(model, run):
        (tail,), z = model.tails, point_at(model, run, {w: np.full(4, 0.25)})
        matrix, offset, scenarios = tail.rows(z)
        found.extend([matrix @ z + offset, tail.outcomes.values(z) - z[tail.level], scenarios])

    cv.solve(cp.Problem(cp.Minimize(cv.var(cp.abs(DATA @ w), 0.9)), [cp.sum(w) == 1]), algorithm=read)
    assert [found[0][found[2] == each].min() for each in range(80)] == pytest.approx(found[1], abs=1e-9)


def test_misuse_is_named():
    problem, w = portfolio(DATA)
    for algorithm, message in [
        (lambda model, run: point_at(model, run, {w: [1.0]}), "shape"),
        (lambda model, run: run.value_of(cp.Variable(), np.zeros(model.size)), "not in the problem"),
        (lambda model, run: model.with_rows(np.ones(model.size + 1)), "columns"),
    ]:
        with pytest.raises(cv.InputError, match=message):
            cv.solve(problem, algorithm=algorithm)
    with pytest.raises(cv.ModelError, match="linear objective"):
        cv.solve(
            cp.Problem(cp.Minimize(cp.sum_squares(w)), [cv.var(DATA @ w, 0.1) >= -1]), algorithm=lambda m, r: m.cost
        )


@pytest.mark.parametrize("algorithm", ["larsen", "gncp"])
def test_without_polish_a_method_gives_its_own_point(algorithm):
    gains = []
    for seed in range(3):
        problem, w = portfolio(data := returns(200, 6, seed))
        own = cv.solve(problem, algorithm=algorithm, polish=False).value
        assert own == pytest.approx(np_var(data @ w.value, 0.05))
        gains.append(cv.solve(problem, algorithm=algorithm).value - own)
    assert min(gains) > -1e-9 and max(gains) > 1e-7
    with pytest.raises(cv.OptionError, match="True or False"):
        cv.solve(problem, algorithm=algorithm, polish="no")


def test_labelled_results_share_a_plot():
    pytest.importorskip("matplotlib").use("Agg")
    problem, ax = portfolio(DATA)[0], None
    for algorithm in ("dca", "gncp"):
        ax = cv.solve(problem, algorithm=algorithm).plot(ax, label=algorithm)
    assert {text.get_text().split()[0].strip(",:") for text in ax.get_legend().get_texts()} == {"dca", "gncp"}
