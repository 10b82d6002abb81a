"""Independent answers for the tests: enumeration of dropped scenarios, and textbook LPs in plain cvxpy."""

from importlib.util import find_spec
from itertools import combinations, product
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import cvxvar as cv

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared" / "data"


def returns(count, assets, seed=0):
    """Fat-tailed daily returns with a common factor."""
    rng = np.random.default_rng(seed)
    noise = rng.standard_t(4, (count, assets)) * rng.uniform(0.5, 1.5, assets) + 0.7 * rng.standard_t(4, (count, 1))
    return 0.01 * noise + rng.uniform(0, 0.002, assets)


def weights(count, seed=0):
    return np.random.default_rng(seed).dirichlet(np.full(count, 5.0))


def seeds(quick, total):
    """The first few are for every run, and the rest for `make test-slow`."""
    return [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= quick)) for seed in range(total)]


def shared(name):
    if not (SHARED / name).exists():
        pytest.skip("the public data sets are not beside the project")
    return SHARED / name


def require_prices():
    if find_spec("skfolio") is None:
        pytest.skip("the examples' prices need `pip install --no-deps skfolio`")


def portfolio(data, alpha=0.05, floor=None, probs=None):
    """Maximum VaR on the simplex, or maximum mean above a floor."""
    w = cp.Variable(data.shape[1], nonneg=True)
    risk = cv.var(data @ w, alpha, probs)
    if floor is None:
        return cp.Problem(cp.Maximize(risk), [cp.sum(w) == 1]), w
    return cp.Problem(cp.Maximize(np.asarray(data.mean(0)).ravel() @ w), [cp.sum(w) == 1, risk >= floor]), w


def np_var(x, alpha, probs=None):
    if probs is None:
        return np.sort(x)[int(np.ceil(alpha * len(x) - 1e-9)) - 1]
    order = np.argsort(x)
    return x[order][np.searchsorted(np.cumsum(probs[order]), alpha - 1e-12)]


def plain_cvar(x, alpha, probs=None):
    probs = np.full(x.size, 1 / x.size) if probs is None else probs
    t = cp.Variable()
    return t - probs @ cp.pos(t - x) / alpha


def largest_sets(probs, allowed):
    """The sets of scenarios that may be dropped and to which none can be added."""
    likely, found = np.flatnonzero(probs > 0).tolist(), []
    for size in range(len(likely)):
        fitting = [s for s in combinations(likely, size) if allowed(probs[list(s)].sum())]
        if not fitting:
            break
        found += [s for s in fitting if not any(allowed(probs[[*s, i]].sum()) for i in likely if i not in s)]
    return [[i for i in likely if i not in s] for s in found]


class Ours:
    """Stands in a model-building function for cvxvar's own terms."""

    def gain(self, x, alpha, probs=None):
        return cv.var(x, alpha, probs)

    loss = gain

    def chance(self, margins, level, probs=None):
        return [cv.prob([margin >= 0 for margin in margins], probs) >= level]


class Enumerated:
    """Stands for the same terms with one choice of kept scenarios each. Without choices it lists them."""

    def __init__(self, choices=None):
        self.choices, self.options, self.constraints = choices, [], []

    def _kept(self, count, probs, allowed):
        if self.choices is not None:
            return next(self.choices)
        self.options.append(largest_sets(np.full(count, 1 / count) if probs is None else probs, allowed))
        return self.options[-1][0]

    def gain(self, x, alpha, probs=None):
        t = cp.Variable()
        self.constraints.append(x[self._kept(x.size, probs, lambda mass: mass < alpha - 1e-12)] >= t)
        return t

    def loss(self, x, alpha, probs=None):
        t = cp.Variable()
        self.constraints.append(x[self._kept(x.size, probs, lambda mass: 1 - mass >= alpha - 1e-12)] <= t)
        return t

    def chance(self, margins, level, probs=None):
        kept = self._kept(margins[0].shape[0], probs, lambda mass: 1 - mass >= level - 1e-12)
        return [margin[kept] >= 0 for margin in margins]


def enumerated(build):
    """The optimum of `build(terms)` over every choice of dropped scenarios."""
    build(listing := Enumerated())
    values = []
    for choices in product(*listing.options):
        problem = build(terms := Enumerated(iter(choices)))
        problem = cp.Problem(problem.objective, problem.constraints + terms.constraints)
        exact = {"solver": cp.HIGHS, "mip_rel_gap": 0.0, "mip_abs_gap": 0.0, "mip_feasibility_tolerance": 1e-9}
        options = exact if problem.is_mixed_integer() else {"solver": cp.CLARABEL}
        try:
            values.append(problem.solve(**options))
        except cp.SolverError:
            values.append(problem.solve(**(options := {"solver": cp.SCS, "eps": 1e-9})))
        if problem.status == cp.UNBOUNDED and cp.Problem(cp.Minimize(0), problem.constraints).solve(**options) != 0:
            values[-1] *= -1  # a ray without a point
    return max(values) if isinstance(problem.objective, cp.Maximize) else min(values)


def assert_bounds_valid(result, optimum, maximise, slack):
    sign = 1 if maximise else -1
    for bound in [entry.bound for entry in result.history] + [result.bound]:
        assert sign * bound >= sign * optimum - slack


def use(method, monkeypatch):
    """Make proofs use the "compiled" tree, the "milp" or the "exact" tree, wherever it applies."""
    monkeypatch.setattr("cvxvar.bounds.compiled.TINY", 0 if method == "compiled" else np.inf)
    monkeypatch.setattr("cvxvar.bounds.milp.SMALL", 0 if method == "milp" else np.inf)


def without_search(monkeypatch):
    """Make `bnb` start from nothing, so that the branching has to find the optimum too."""
    monkeypatch.setattr("cvxvar.algorithms.scheduler.Scheduler.search", lambda *args: None)
