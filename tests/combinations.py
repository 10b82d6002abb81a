"""Random small models that combine features, in any amount of money and with an earlier solve's rounding error in them.

The reference is the same model for one unit of money, solved by enumeration in plain cvxpy.
"""

import warnings

import cvxpy as cp
import numpy as np
from reference import Ours, enumerated, np_var, plain_cvar
from scipy.stats import norm

import cvxvar as cv

RULES = ("floor", "ceiling", "joint", "axis", "gaussian", "ball", "lines", "cvar")
GOALS = ("mean", "var", "log", "logs", "exp", "root", "entropy", "ratio")
FAULTS = ("dust", "dusty parameter", "dusty bound", "chain", "growth", "solver")
SOLVERS = [name for name in ("SCS", "SCIP", "CLARABEL", "HIGHS") if name in cp.installed_solvers()]


class Combination:
    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.rule, self.goal = rng.choice(RULES), rng.choice(GOALS)
        self.faults = set(rng.choice(FAULTS, rng.integers(0, 3), replace=False))
        self.amount = 10.0 ** rng.choice([-6, -3, 0, 0, 3, 6, 8, 10])
        small = self.rule == "axis" or self.goal in ("var", "ratio")
        count, assets = rng.integers(4, 6) if small else rng.integers(6, 10), rng.integers(3, 5)
        self.alpha = 1.5 / count
        self.returns, self.second = rng.standard_t(4, (2, count, assets)) / 100 + rng.uniform(0, 0.01)
        self.mean, self.shares = self.returns.mean(0) + 1e-3, rng.uniform(0.5, 1.5, assets)
        self.loosening = rng.normal(0.002, 0.003)
        self.other_unit, self.threshold = 10.0 ** rng.choice([-6, 0, 6]), 10.0 ** rng.choice([-2, -4, -6])
        linear = self.goal in ("mean", "var", "ratio") and self.rule not in ("gaussian", "ball")
        self.lots = linear and rng.random() < 0.3
        self.short = self.goal != "entropy" and self.rule != "lines" and rng.random() < 0.3
        self.held = rng.permutation(np.append([0.5, 0.5], np.zeros(assets - 2)))
        self.dust = 10.0 ** rng.choice([-17, -15, -12, -10]) * rng.choice([-1, 1, 1], assets) * (self.held == 0)
        self.links, self.rate = rng.choice([30, 120, 250]), rng.choice([1.02, 1.1])
        self.options = {"algorithm": rng.choice(["auto"] * 5 + ["bnb"])}
        if "solver" in self.faults:
            self.options["solver"] = str(rng.choice(SOLVERS))

    def __str__(self):
        traits = [name for name in ("lots", "short") if getattr(self, name)] + sorted(self.faults)
        return " ".join([*self.options.values(), self.rule, self.goal, f"{self.amount:g}", *traits])

    def problem(self, terms, distorted=False, ratio=None):
        """With a `ratio`, the objective is the numerator less that multiple of the denominator."""
        amount, faults = (self.amount, self.faults) if distorted else (1.0, set())
        assets = len(self.mean)
        x, trade = cp.Variable(assets), cp.Variable(assets)
        held = amount * (self.held + self.dust * bool(faults & {"dust", "dusty parameter"}))
        held = cp.Parameter(assets, value=held) if "dusty parameter" in faults else held
        least = amount * (-0.5 * self.short + np.abs(self.dust) * ("dusty bound" in faults and not self.lots))
        rules = [x == held + trade, x >= least, *self._budget(x, trade, amount, faults)]
        if self.lots:
            rules.append(x == amount / 8 * cp.Variable(assets, integer=True))
        if "growth" in faults:  # beside the model, and of no concern to it
            stock = cp.Variable(self.links)
            rules += [stock[0] >= 1, stock[1:] >= self.rate * stock[:-1]]
        rules += self._rules(terms, x, amount, distorted)
        gain = self.mean @ x - 5e-4 * cp.norm1(trade)
        wealth = cp.sum(x) + 5 * self.returns @ x
        top, bottom = 0.05 * amount + self.mean @ x, amount + self.shares @ x / 2
        objective = {
            "mean": lambda: gain,
            "var": lambda: terms.gain(self.second @ x, self.alpha),
            "log": lambda: cp.log(amount + 5 * gain),
            "logs": lambda: cp.sum(cp.log(amount + wealth)) / wealth.size,
            "exp": lambda: -cp.sum(cp.exp(-2 / amount * wealth)),
            "root": lambda: cp.sum(cp.power(amount + wealth, 0.3)),
            "entropy": lambda: self.mean @ x + 0.002 * (cp.sum(cp.entr(x)) + np.log(amount) * amount),
            "ratio": lambda: top / bottom if ratio is None else top - ratio * bottom,
        }[self.goal]()
        self.x = x
        return cp.Problem(cp.Maximize(objective), rules)

    def _budget(self, x, trade, amount, faults):
        if "chain" not in faults:
            return [cp.sum(x) == amount] if self.lots else [cp.sum(trade) == 0]
        saved = cp.Variable(self.links)  # which grows to the amount
        first = amount / self.rate ** (self.links - 1)
        return [saved[0] == first, saved[1:] == self.rate * saved[:-1], cp.sum(x) == saved[-1]]

    def _rules(self, terms, x, amount, distorted):
        returns, second, alpha, assets = self.returns, self.second, self.alpha, len(self.mean)
        floor, other = (amount * (np_var(each.mean(1), alpha) - self.loosening) for each in (returns, second))
        lower = floor - 0.008 * amount
        if self.rule == "ceiling" and distorted:
            return [cv.prob(returns @ x <= floor) <= alpha]
        if self.rule == "joint":
            unit = self.other_unit if distorted else 1.0
            return terms.chance([returns @ x - floor, unit * second @ x - unit * other], 1 - 1.5 * alpha)
        if self.rule == "axis" and distorted:
            return [cv.var(cp.vstack([returns @ x, second @ x]), alpha, axis=1) >= np.array([floor, other])]
        if self.rule == "axis":
            return [terms.gain(returns @ x, alpha) >= floor, terms.gain(second @ x, alpha) >= other]
        if self.rule == "gaussian" and distorted:
            return [cv.var(returns @ x, alpha, smoothing=1) >= floor]
        if self.rule == "gaussian":
            spread = cp.norm((returns - returns.mean(0)) @ x) / np.sqrt(len(returns))
            return [returns.mean(0) @ x + norm.ppf(alpha) * spread >= floor]
        if self.rule == "ball":
            return [cv.KantorovichBall(returns, 3e-4).cvar(x, alpha) >= lower]
        if self.rule == "lines" and distorted:  # at most two are used
            return [cv.prob(x >= self.threshold * amount) <= 2 / assets]
        if self.rule == "lines":
            return terms.chance([self.threshold - x], 1 - 2 / assets)
        if self.rule == "cvar":
            return [(cv.cvar if distorted else plain_cvar)(returns @ x, alpha) >= lower]
        return (
            [terms.gain(returns @ x, alpha) >= floor]
            if self.rule == "floor"
            else terms.chance([returns @ x - floor], 1 - alpha)
        )

    def best(self):
        """The optimum in the distorted model's units, and the size of that objective."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message="Solution may be inaccurate")
            if self.goal != "ratio":
                best = enumerated(self.problem)
            else:  # the denominator is positive, so this function of the ratio is 0 at the optimum, and falls
                ratios, values = [0.03, 0.04], [enumerated(lambda terms: self.problem(terms, ratio=0.03))]
                while np.isfinite(values[-1]) and abs(values[-1]) > 1e-9 and len(values) < 12:
                    values.append(enumerated(lambda terms: self.problem(terms, ratio=ratios[-1])))
                    ratios.append(ratios[-1] - values[-1] * (ratios[-1] - ratios[-2]) / (values[-1] - values[-2]))
                best = ratios[-1] if np.isfinite(values[-1]) else values[-1]
        if self.goal in ("log", "logs"):
            return best + np.log(self.amount), 1.0
        size = self.amount ** {"exp": 0, "ratio": 0, "root": 0.3}.get(self.goal, 1)
        return best * size, size

    def check(self):
        """Raises on a false status, point or bound. Returns the status."""
        best, size = self.best()
        result = cv.solve(self.problem(Ours(), distorted=True), **self.options)
        assert result.status != "unbounded", "a false ray"
        if best == -np.inf:
            assert result.status in ("infeasible", "unknown"), "a point where there is none"
            return result.status
        slack = 2e-6 * abs(best) + 2e-7 * size
        assert all(entry.bound >= best - slack for entry in [*result.history, result]), f"{result!r} under {best}"
        assert result.value <= best + slack, f"{result!r} over {best}"
        assert result.status != "optimal" or result.value >= best - 1e-4 * abs(best) - slack, f"{result!r} for {best}"
        if result.status != "unknown":
            assert abs(self.x.value.sum() / self.amount - 1) < 1e-4, "the budget is missed"
        return result.status
