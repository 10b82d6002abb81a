"""Each step that a proof rests on, by itself, against sampled points and SciPy's LP solver."""

import cvxpy as cp
import numpy as np
import pytest
from reference import np_var, returns
from scipy.optimize import linprog

import cvxvar as cv
from cvxvar.bounds.big_m import shortfalls, vertices
from cvxvar.bounds.narrowing import narrowed
from cvxvar.bounds.vertex_table import tabulated
from cvxvar.kernels import cover
from cvxvar.kernels.numba_private import compiled
from cvxvar.kernels.program import LANES, aligned
from cvxvar.lowering.lowered import lower
from cvxvar.model.caps import budget_row, highest
from cvxvar.runtime.context import Context

CORES = {
    "simplex": lambda w: [cp.sum(w) == 1, w >= 0],
    "capped": lambda w: [cp.sum(w) == 1, w >= 0, w <= 0.4],
    "short": lambda w: [cp.sum(w) == 1, w >= -0.2],
    "rows": lambda w: [cp.sum(w) == 1, cp.abs(w - 0.25) <= 0.4],
}
cases = pytest.mark.parametrize(("core", "seed"), [(core, seed) for core in CORES for seed in range(2)])


def sampled(core, seed):
    """A Model that maximises a VaR, and many of its points, each with its level as high as it can be."""
    data, w = 100 * returns(40, 4, seed), cp.Variable(4)
    problem = cp.Problem(cp.Maximize(cv.var(data @ w, 0.1)), CORES[core](w))
    lowered, points = lower(problem), []
    for w.value in 1.8 * np.random.default_rng(seed).dirichlet(np.full(4, 2.0), 600) - 0.2:
        if all(rule.value() for rule in problem.constraints):
            points.append(lowered.model.assess(lowered.current_point()))
            assert lowered.objective.user(points[-1].value) == pytest.approx(np_var(data @ w.value, 0.1))
    assert len(points) > 10
    return lowered.model, points


@cases
def test_a_cap_is_above_every_point_and_each_outcome_is_bounded_by_its_lp(core, seed):
    model, points = sampled(core, seed)
    (tail,), box = model.tails, model.core
    assert max(point.z[tail.level] for point in points) <= model.capped().core.upper[tail.level]
    columns, (weights, total) = tail.outcomes.columns, budget_row(box, tail.outcomes.columns)
    bounds = list(zip(box.lower[columns], box.upper[columns]))
    for row, bound in zip(tail.outcomes.matrix * tail.outcomes.gain, highest(tail.outcomes, box).ravel()):
        lp = linprog(-row, A_eq=[weights], b_eq=[total], bounds=bounds)
        assert bound == (np.inf if core == "rows" else pytest.approx(-lp.fun))


@cases
def test_narrowing_and_big_ms_hold_every_point_that_beats_the_target(core, seed):
    model, points = sampled(core, seed)
    (tail,), target = model.tails, np.median([point.value for point in points])
    box = narrowed(model, Context(), target)
    depths, columns = shortfalls(tail, box, points[0].z), tail.outcomes.columns
    for z in (point.z for point in points if point.value <= target):
        assert (box.lower[columns] <= z[columns]).all() and (z[columns] <= box.upper[columns]).all()
        assert (box.upper[tail.level] - tail.outcomes.entries(z) <= np.maximum(depths, 0) + 1e-9).all()
    plain = box.upper[tail.level] + highest(tail.outcomes, box, -1.0)
    assert np.isfinite(depths).all() and (depths <= plain).all()
    assert core == "rows" or narrowed(model, Context(), -1e3) is None


def test_the_vertices_of_a_simplex_that_the_last_row_cuts():
    w = cp.Variable(3, nonneg=True)
    lowered = lower(cp.Problem(cp.Maximize(cv.var(np.eye(3) @ w, 0.4)), [cp.sum(w) == 1, 2 * w[0] + w[1] / 4 <= 1.125]))
    columns = lowered.model.tails[0].outcomes.columns
    corners = vertices(lowered.model.core, columns) * lowered.scales.columns[columns]
    expected = [[0, 0, 1], [0, 1, 0], [0.5, 0.5, 0], [0.5625, 0, 0.4375]]
    assert np.array(sorted(corners.round(9).tolist())) == pytest.approx(np.array(expected))


@cases
def test_a_table_gives_each_point_its_own_shortfalls(core, seed):
    model, points = sampled(core, seed)
    (tail,), target = model.tails, np.median([point.value for point in points])
    box = narrowed(model, Context(), target)
    table, columns = tabulated(model, box, Context(), None), tail.outcomes.columns
    assert set(table.columns) >= set(columns)
    for z in (point.z for point in points if point.value <= target):
        corners = np.vstack([table.vertices[:, columns].T, np.ones(len(table.vertices))])
        lp = linprog(
            np.zeros(corners.shape[1]),
            table.limits if len(table.limits) else None,
            np.full(len(table.limits), 1e-7) if len(table.limits) else None,
            corners,
            np.append(z[columns], 1),
        )
        assert lp.status == 0, "the point is outside the simplex or its limits"
        missed = box.upper[tail.level] - tail.outcomes.values(z)
        assert table.rows @ lp.x == pytest.approx(missed[table.order[table.owners]], abs=1e-6)
        assert (missed[table.order[table.doomed]] > 0).all()


def test_the_cover_finds_a_conflict_just_where_an_lp_finds_no_point():
    @compiled
    def conflict(work, table, exact, sums):
        cover.reset(work, table)
        return cover.cheapest(work) and cover.is_certified(work, exact, sums)

    rng, verdicts = np.random.default_rng(0), []
    for _ in range(150):
        corners, count = rng.integers(2, 8), rng.integers(2, LANES)
        exact = np.zeros((LANES, corners))
        exact[:count] = rng.standard_normal((count, corners)) - 0.3
        table, work = aligned(corners, LANES, dtype=np.float32), cover.Cover.blank(corners, LANES)
        table[:], work.costs[:count], work.costs[count:LANES] = exact.T, 1.0, cover.BARRED
        found = conflict(work, table, exact, np.zeros(corners))
        rows = exact[[row for row in work.basic[work.values > 1e-6] if row < count]] if found else exact[:count]
        # The least that the largest of those rows can be on the simplex.
        lp = linprog(
            np.eye(corners + 1)[-1],
            np.c_[rows, -np.ones(len(rows))],
            np.zeros(len(rows)),
            [[1] * corners + [0]],
            [1],
            [(0, 1)] * corners + [(None, None)],
        )
        assert lp.fun > 0 if found else lp.fun < 0.02
        verdicts.append(found)
    assert 20 < sum(verdicts) < 130
