"""Each compiled loop against HiGHS, Clarabel, enumeration or a plain formula."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
from numba import njit
from scipy.optimize import brentq, linprog

from cvxvar.kernels import continuation, swaps
from cvxvar.kernels.continuation import ALLOWANCE, LENGTH, STRETCH, WIDTH, Lanes
from cvxvar.kernels.program import LANES, Program, Smoothing, aligned, whole_vectors
from cvxvar.kernels.selection import select_lowest

pytestmark = pytest.mark.oldest


def program_of(rng, size, count, *, width=1, budget=0.0, curvature=None, masses=None):
    """The best quantile of `count` random scenarios plus a random cost, in the box |x| <= 1."""
    slopes, floors = rng.standard_normal((count * width, size)), rng.standard_normal(count * width)
    rows = aligned(count * width + 2 * size, whole_vectors(size + 1), dtype=np.float32)
    rows[:, :size], rows[: count * width, size] = np.vstack([slopes, np.eye(size), -np.eye(size)]), 1
    cost, floors = np.append(rng.standard_normal(size) / 3, 1.0), np.append(floors, -np.ones(2 * size))
    masses = np.full(count, 1 / count) if masses is None else masses
    curvature = np.zeros(size) if curvature is None else curvature
    return Program.of(cost, curvature, rows, floors, np.full(count, width), [masses], [budget])


def annealed(program, rng, starts, effort):
    points = np.zeros((starts, program.rows.shape[1]))
    points[:, : program.free] = rng.uniform(-1, 1, (starts, program.free))
    found = swaps.Found.at(program, points)
    swaps.anneal(program, swaps.Workspace.blank(program, 1), found, effort, 4.0, 0)
    for _ in range(10):  # a polish has few rounds, and a dropped scenario falls only so far in each
        swaps.anneal(program, swaps.Workspace.blank(program, 1), found, 0, 4.0, 0)
    return found


def optimum(program, dropped):
    kept, size = ~np.append(dropped, False)[program.owners], program.size
    rows, floors = program.rows[kept, :size].astype(float), program.floors[kept].astype(float)
    if not program.curvature.any():
        return linprog(program.cost[:size], -rows, -floors, bounds=(None, None)).fun
    x = cp.Variable(size)
    objective = program.cost[:size] @ x + program.curvature[:size] @ cp.square(x) / 2
    return cp.Problem(cp.Minimize(objective), [rows @ x >= floors]).solve(solver=cp.CLARABEL)


@pytest.mark.parametrize("curved", [0.0, 0.5, 1.0])
@pytest.mark.parametrize(("size", "count", "width"), [(1, 9, 1), (6, 80, 1), (15, 50, 3), (40, 300, 1)])
@pytest.mark.parametrize("effort", [0, 100_000])
def test_pivots_reach_the_optimum_of_their_dropped_set(size, count, width, curved, effort):
    rng = np.random.default_rng(size)
    curvature = rng.uniform(0.1, 3, size) * (rng.random(size) < curved)
    program = program_of(rng, size, count, width=width, budget=0.12, curvature=curvature)
    found = annealed(program, rng, 3, effort)
    for point, value, dropped in zip(*found):
        assert program.masses @ dropped <= 0.12
        assert (program.rows @ point - program.floors)[~np.append(dropped, False)[program.owners]].min() > -1e-4
        assert value == pytest.approx(program.cost @ point + program.curvature @ point**2 / 2)
        assert value == pytest.approx(optimum(program, dropped), abs=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_swaps_find_the_best_dropped_set(seed):
    rng = np.random.default_rng(seed)
    masses = rng.dirichlet(np.full(12, 20.0)) if seed % 2 else np.full(12, 1 / 12)
    program = program_of(rng, 3, 12, budget=0.2, masses=masses)
    masks = [np.isin(np.arange(12), chosen) for count in (1, 2, 3) for chosen in combinations(range(12), count)]
    best = min(optimum(program, mask) for mask in masks if masses @ mask <= 0.2)
    assert annealed(program, rng, 32, 20_000).values.min() == pytest.approx(best, abs=1e-4)


def test_a_program_without_a_point_has_no_value():
    rng = np.random.default_rng(0)
    program = program_of(rng, 3, 10)
    program.floors[-1] = 2.0  # x[2] <= -2 beside x[2] >= -1
    assert (annealed(program, rng, 2, 1000).values == np.inf).all()


@njit
def selected(values, masses, order, budget):
    return select_lowest(values, masses, order, 0, len(order), budget)


def test_selection_is_a_partial_sort():
    rng = np.random.default_rng(0)
    for trial in range(300):
        count, budget = rng.integers(1, 60), rng.random()
        ties = trial % 2
        values = rng.integers(4, size=count).astype(float) if ties else rng.standard_normal(count)
        masses, order = np.full(count, 1 / count) if ties else rng.dirichlet(np.ones(count)), np.arange(count)
        edge, ranking = selected(values, masses, order, budget), np.argsort(values)
        assert edge == np.searchsorted(np.cumsum(masses[ranking]), budget, side="right")
        assert sorted(order) == list(range(count)) and values[order[edge]] == values[ranking[edge]]
        assert (values[order[:edge]] <= values[order[edge]]).all()


def stepped(program, points, widths, length, steps, multiplier=1.0):
    smoothing, lanes = Smoothing.of(program, [0.1], [multiplier], [False], 0.3), Lanes.blank(program)
    lanes.position[: program.free] = lanes.previous[: program.free] = points
    stage = np.zeros((steps[0], ALLOWANCE + 1, LANES), dtype=np.float32)
    stage[:, WIDTH], stage[:, LENGTH], stage[:, STRETCH] = widths, length, 1
    continuation.follow(program, smoothing, lanes, stage, steps[1], 0)
    return lanes


@pytest.mark.parametrize("width", [1, 4])
def test_the_smoothed_quantile_and_its_gradient_follow_their_formula(width):
    rng = np.random.default_rng(width)
    program = program_of(rng, 7, 400, width=width, masses=rng.dirichlet(np.full(400, 5.0)))
    points, widths = rng.uniform(-0.5, 0.5, (7, LANES)), np.geomspace(0.3, 2, LANES)
    lanes = stepped(program, points, widths, 0.0, (1, 1))
    rows, floors = program.rows[: 400 * width, :7].astype(float), program.floors[: 400 * width]

    def quantile(x, reach):
        margins = (rows @ x - floors).reshape(400, width).min(axis=1)

        def missing(level):
            u = np.clip((level - margins) / reach, -1, 1)
            return program.masses @ (2 + 3 * u - u**3) / 4 - 0.1

        return brentq(missing, -50, 50, xtol=1e-13)

    for lane, (x, reach) in enumerate(zip(points.T, widths)):
        slopes = [(quantile(x + step, reach) - quantile(x - step, reach)) / 2e-6 for step in 1e-6 * np.eye(7)]
        assert lanes.levels[0, lane] == pytest.approx(quantile(x, reach), abs=0.03 * reach)
        assert lanes.gradient[:7, lane] + program.cost[:7] == pytest.approx(slopes, abs=0.05)


def test_the_projection_leads_to_the_optimum_within_the_limits():
    rng = np.random.default_rng(0)
    program = program_of(rng, 9, 20, curvature=np.full(9, 0.2))
    lanes = stepped(program, rng.uniform(-2, 2, (9, LANES)), 1.0, 1.0, (20, 20), multiplier=0.0)
    best = np.clip(-program.cost[:9] / 0.2, -1, 1)
    assert 0 < np.sum(np.abs(best) == 1) < 9
    assert lanes.position[:9] == pytest.approx(np.tile(best[:, None], LANES), abs=1e-3)
