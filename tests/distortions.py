"""Random small models, each beside a twin that means the same but is badly written. Enumeration solves the clean one.

`python tests/distortions.py FIRST LAST` checks that range of seeds, and counts the statuses.
"""

import sys
import warnings
from collections import Counter

import cvxpy as cp
import numpy as np
from combinations import Combination
from reference import Ours, enumerated, np_var

import cvxvar as cv

CORES = ("simplex", "long-short", "cone", "box", "ray", "switches")
GOALS = ("var", "floor", "chance", "quadratic", "loss", "cvar floor")
FAULTS = ("row", "bounds", "parameter", "cone", "floor", "tiny", "units", "row scale", "scale", "disaster", "penalty")


class Case:
    def __init__(self, seed):
        rng = self.rng = np.random.default_rng(seed)
        self.core, self.goal = rng.choice(CORES), rng.choice(GOALS)
        self.goal = "floor" if (self.core, self.goal) == ("switches", "quadratic") else self.goal
        count, assets = rng.integers(6, 11), rng.integers(2, 5)
        self.alpha = rng.choice([1.5, 2.2] if count < 8 else [1.5]) / count
        self.returns = rng.standard_t(4, (count, assets)) / 100 + rng.uniform(0, 0.01)
        if rng.random() < 0.2:  # ties
            self.returns = self.returns.round(2)
        self.mean, self.shares = self.returns.mean(0) + 1e-3, rng.uniform(0.5, 1.5, assets)
        self.floor = np_var(self.returns.mean(1), self.alpha) + rng.normal(0, 0.004)
        self.faults = set(rng.choice(FAULTS, rng.integers(1, 4), replace=False))
        self.huge = 10.0 ** rng.choice([6, 9, 11, 13, 20])
        self.units, self.scale, self.row_scale = np.ones(assets), 1.0, 1.0
        if "units" in self.faults:
            self.units[rng.integers(assets)] = 10.0 ** rng.choice([-8, -5, 5, 8])
        if "scale" in self.faults:
            self.units, self.scale = self.units * 10.0 ** rng.integers(-6, 7), 10.0 ** rng.integers(-6, 7)
        if "row scale" in self.faults:
            self.row_scale = 10.0 ** rng.choice([-9, 9])
        self.bounded = self.core not in ("long-short", "ray") and self.goal != "cvar floor"
        self.disaster = "disaster" in self.faults and self.core in ("simplex", "switches") and self.bounded
        self.loss = 10.0 ** rng.integers(3, 10)
        self.rows, self.columns = rng.permutation(count), rng.permutation(assets)
        self.algorithm = rng.choice(["auto"] * 6 + ["bnb", "bnb", "dca", "gncp", "larsen", "cvar"])

    def __str__(self):
        return " ".join([self.algorithm, self.core, self.goal, *sorted(self.faults)])

    def problem(self, terms, faults=frozenset(), limits=False):
        """The weights are `units * x`, shuffled."""
        units, scale = (self.units, self.scale) if faults else (np.ones(len(self.units)), 1.0)
        order, returns = self.columns if faults else np.arange(len(units)), self.returns.copy()
        if self.disaster:
            returns[0] = -self.loss if faults else -1.0
        returns = returns[self.rows] if faults else returns
        faults = faults if limits else faults - {"row", "bounds", "parameter", "cone", "floor", "penalty"}
        units, huge, signed = units[order], self.huge, self.core in ("long-short", "cone", "box")
        bounds = [-huge / units if signed else 0 * units, huge / units] if "bounds" in faults else None
        x = cp.Variable(len(units), bounds=bounds, nonneg=not signed and bounds is None)
        self.weights = lambda: None if x.value is None else (units * x.value)[np.argsort(order)]
        w, big = cp.multiply(units, x), self.row_scale if faults else 1.0
        gains, gain, spent = (scale * returns[:, order] * units) @ x, self.mean[order] @ w, (big * units) @ x
        rules = {
            "simplex": lambda: [spent == big, big * self.shares[order] @ w <= big * 1.2],
            "long-short": lambda: [spent == big],
            "cone": lambda: [spent == big, cp.norm(w) <= 0.9],
            "box": lambda: [w <= 1, w >= -0.5],
            "ray": lambda: [spent >= big],
            "switches": lambda: self._switched(w, spent == big, huge if faults else 1.0),
        }[self.core]()
        floor = scale * self.floor
        if self.goal in ("floor", "quadratic"):
            rules.append(terms.gain(gains, self.alpha) >= floor)
        elif self.goal == "chance":
            rules += terms.chance([gains - floor], 1 - self.alpha)
        elif self.goal == "cvar floor":
            rules.append(cv.cvar(gains, 0.5) >= floor)
        if self.goal in ("var", "cvar floor"):
            gain = terms.gain(gains, self.alpha)
        elif self.goal == "loss":
            gain = -terms.loss(-gains, 1 - self.alpha)
        else:
            gain = scale * (gain - 0.01 * cp.sum_squares(w) if self.goal == "quadratic" else gain)
        if "penalty" in faults:  # for passing a limit that is never passed
            gain -= scale * min(huge, 1e9) * cp.pos(cp.sum(w) - 1e3)
        extras = {
            "row": lambda: self.shares[order] @ w <= huge,
            "parameter": lambda: w <= cp.Parameter(value=huge),
            "cone": lambda: cp.norm(w) <= huge if self.core != "switches" else cp.norm1(w) <= huge,
            "floor": lambda: cv.var(gains, 0.45) >= -scale * huge * 1e5,
            "tiny": lambda: cp.sum(w) >= -1e-13 - 4 * (self.core == "box"),
        }
        return cp.Problem(cp.Maximize(gain), rules + [extra() for name, extra in extras.items() if name in faults])

    def _switched(self, w, budget, big_m):
        on = cp.Variable(w.size, boolean=True)
        return [budget, w <= big_m * on, cp.sum(on) <= w.size - 1]

    def check(self):
        """Raises on a false status, point or bound. Returns the status."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="cvxpy")
            best = enumerated(self.problem)
        # A far limit does change an unbounded model.
        result = cv.solve(self.problem(Ours(), self.faults, limits=best < np.inf), algorithm=self.algorithm)
        slack, value = 2e-4 * abs(best) + 1e-7, result.value / self.scale
        assert result.status != "infeasible" or best == -np.inf
        assert result.status != "unbounded" or best == np.inf
        if np.isinf(best):
            assert result.status in (("infeasible", "unknown") if best < 0 else ("unbounded", "feasible", "unknown"))
            assert result.bound >= best
        else:
            assert all(entry.bound / self.scale >= best - slack for entry in [*result.history, result])
            assert value <= best + slack and (result.status != "optimal" or value >= best - slack)
        if (w := self.weights()) is not None and self.goal in ("floor", "quadratic", "chance"):
            gains = self.returns @ w
            gains[0] = -1.0 if self.disaster else gains[0]
            assert np_var(gains, self.alpha) >= self.floor - 1e-6 * max(np.abs(w).sum() / 10, 1)
        return result.status


def case(seed):
    """One seed in three distorts a plain portfolio in many ways, and the others combine features."""
    return Combination(seed) if seed % 3 else Case(seed // 3)


if __name__ == "__main__":
    counts = Counter()
    warnings.filterwarnings("ignore", module="cvxpy")
    for seed in range(*map(int, sys.argv[1:])):
        try:
            status = case(seed).check()
        except Exception as error:  # noqa: BLE001, as a long run should list every fault
            status = f"FAULT {type(error).__name__} {error}"
        counts[status.split()[0]] += 1
        print(seed, case(seed), status, flush=True)
    print(dict(counts))
    sys.exit(counts["FAULT"] > 0 or counts["unknown"] > counts.total() / 100)
