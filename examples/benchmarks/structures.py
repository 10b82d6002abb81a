"""Large sparse models from three fields: the default solve, beside the textbook MILP in HiGHS."""

import warnings

import cvxpy as cp
import numpy as np
from common import timed

import cvxvar as cv

LIMIT = 30  # seconds for the MILP


def staffing(within, rng):
    """Whole nurses on eight-hour shifts cover every four hours of a week together, in 90% of the weeks."""
    slots = np.arange(42)
    need = (12 + 4 * np.sin(slots * np.pi / 3)) * rng.gamma(25, 1 / 25, (400, 42)) * rng.lognormal(0, 0.08, (400, 1))
    starting = cp.Variable(42, integer=True)
    present = (np.eye(42) + np.roll(np.eye(42), 1, axis=0)) @ starting
    wage = 1 + 0.4 * (slots % 6 >= 4) + 0.3 * (slots >= 30)
    return wage @ starting, [starting >= 0, *within(need - present[None, :], 0.1, need)]


def project(within, rng):
    """Pay to shorten some of 30 tasks, so that the project ends on time in 90% of the scenarios."""
    count, tasks = 200, 30
    links = [(int(before), task) for task in range(1, tasks) for before in set(rng.integers(max(task - 6, 0), task, 2))]
    days = rng.uniform(5, 15, tasks) * rng.lognormal(0, 0.3, (count, tasks))
    cut, ends = cp.Variable(tasks, bounds=[0, 0.6]), cp.Variable((count, tasks))
    taken, (first, then) = days - cp.multiply(days, cut[None, :]), map(list, zip(*links))
    rules = [ends >= taken, ends[:, then] >= ends[:, first] + taken[:, then]]
    return rng.uniform(5, 20, tasks) @ cut, [*rules, *within(ends - 115, 0.1, np.full(days.shape, days.sum(1).max()))]


def microgrid(within, rng):
    """Size panels, a turbine and a battery, which is run with hindsight, to serve 95% of the days in full."""
    count, hours = 150, np.arange(24)
    sun = np.maximum(np.sin((hours - 6) * np.pi / 12), 0) * rng.beta(3, 2, (count, 1))
    wind = np.clip(rng.weibull(2, (count, 1)) * rng.gamma(8, 0.05, (count, 24)), 0, 1)
    load = (8 + 3 * np.cos((hours - 19) * np.pi / 12)) * rng.lognormal(0, 0.1, (count, 24))
    size, stored, lost = cp.Variable(3, nonneg=True), *(cp.Variable((count, 24), nonneg=True) for _ in range(2))
    surplus = size[0] * sun + size[1] * wind - load + lost
    rules = [stored <= size[2], stored[:, np.roll(hours, -1)] <= 0.99 * stored + surplus]
    return np.array([0.8, 1.5, 0.3]) @ size, [*rules, *within(lost, 0.05, load)]


def ours(excess, alpha, most):
    return [cv.prob(excess <= 0) >= 1 - alpha]


def by_big_m(excess, alpha, most):
    dropped = cp.Variable((excess.shape[0], 1), boolean=True)
    return [excess <= cp.multiply(most, dropped), cp.sum(dropped) <= int(alpha * excess.shape[0] + 1e-9)]


def solved(model, within):
    cost, rules = model(within, np.random.default_rng(0))
    problem = cp.Problem(cp.Minimize(cost), rules)
    problem.solve(**({"method": "cvxvar"} if within is ours else {"solver": "HIGHS", "time_limit": LIMIT}))
    return f"{problem.value:9.5g}{'*' if problem.status == 'optimal' else ' '}"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("The cost, with * where it is proven best, and the seconds.")
    for model in (staffing, project, microgrid):
        for way in (ours, by_big_m):
            cost, seconds = timed(solved, model, way)
            print(f"{model.__name__:10} {way.__name__:9} {cost} {seconds:5.1f}", flush=True)
