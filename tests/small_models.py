"""Seeded small models of every kind, each beside a plain MILP whose big-Ms follow from its box.

`python tests/small_models.py 0 500` solves those seeds both ways and sums up.
"""

import sys
import time
import warnings
from typing import NamedTuple

import cvxpy as cp
import numpy as np

import cvxvar as cv

TOP = 4  # of each variable, whose bottom is 0
NODES = 3000  # after which the plain MILP counts as unsettled, and its model is passed over


class Draw:
    """The variables and the data that all kinds draw on."""

    def __init__(self, seed, most):
        self.rng = rng = np.random.default_rng(seed)
        self.count, self.size = int(rng.integers(10, most + 1)), int(rng.integers(2, 11))
        self.whole = rng.random() < 0.3
        self.x = cp.Variable(self.size, integer=self.whole)
        self.box = [self.x >= 0, self.x <= TOP]
        self.prices = rng.uniform(0.5, 1.5, self.size)
        self.dropped = int(rng.integers(1, max(self.count // 10, 2) + 1))
        self.alpha = self.dropped / self.count

    def table(self):
        return self.rng.lognormal(0, 0.5, (self.count, self.size)) / self.size

    def needs(self, parts):
        """Demands on the first few variables, and by how much those cover them."""
        demand = np.minimum(self.rng.gamma(6, 0.3, (self.count, min(parts, self.size))), TOP - 0.1)
        return demand, np.ones((self.count, 1)) @ cp.reshape(self.x[: demand.shape[1]], (1, -1), order="C") - demand

    def off(self, *shape):
        return cp.Variable(shape or self.count, boolean=True)

    def pair(self, goal, ours, plain, plain_goal=None):
        return cp.Problem(goal, self.box + ours), cp.Problem(plain_goal or goal, self.box + plain)


def least_quantile(d):
    A, B, level, off = d.table(), d.rng.random((2, d.size)), cp.Variable(), d.off()
    rules, dropped = [B @ d.x >= B.sum(1) * 1.7], d.count // 2 if d.count < 25 else d.dropped
    plain = [*rules, A @ d.x <= level + cp.multiply(TOP * A.sum(1), off), cp.sum(off) <= dropped, level >= 0]
    return d.pair(cp.Minimize(cv.var(A @ d.x, 1 - dropped / d.count)), rules, plain, cp.Minimize(level))


def joint_limits(d):
    tables, off = [d.table() for _ in range(d.rng.integers(1, 4))], d.off()
    plain = [A @ d.x <= 2 + cp.multiply(TOP * A.sum(1), off) for A in tables]
    ours = [cv.prob([A @ d.x <= 2 for A in tables]) >= 1 - d.alpha]
    return d.pair(cp.Maximize(d.prices @ d.x), ours, [*plain, cp.sum(off) <= d.dropped])


def at_least_k_of_n(d):
    (demand, cover), off = d.needs(d.rng.integers(2, 5)), d.off()
    parts, short = demand.shape[1], d.off(*demand.shape)
    k = int(d.rng.integers(1, parts))
    event = cv.prob(cover >= 0, axis=1) >= k / parts if k > 1 else cp.max(cover, axis=1) >= 0
    plain = [cover >= -cp.multiply(demand, short), cp.sum(short, axis=1) <= parts - k + k * off]
    return d.pair(cp.Minimize(d.prices @ d.x), [cv.prob(event) >= 1 - d.alpha], [*plain, cp.sum(off) <= d.dropped])


def seldom_all_short(d):
    (demand, cover), off = d.needs(3), d.off()
    short = d.off(*demand.shape)
    plain = [cover >= -cp.multiply(demand, short), cp.sum(short, axis=1) <= demand.shape[1] - 1 + off]
    return d.pair(cp.Minimize(d.prices @ d.x), [cv.prob(cover <= 0) <= d.alpha], [*plain, cp.sum(off) <= d.dropped])


def capped_loss(d):
    """The VaR of the smaller of two losses."""
    A, B, level, first, second = d.table(), d.table(), cp.Variable(), d.off(), d.off()
    rules, off = [d.prices @ d.x >= d.size], d.off()
    plain = [table @ d.x <= level + cp.multiply(TOP * table.sum(1), own) for table, own in ((A, first), (B, second))]
    plain += [*rules, first + second <= 1 + off, cp.sum(off) <= d.dropped, level >= 0]
    return d.pair(cp.Minimize(cv.var(cp.minimum(A @ d.x, B @ d.x), 1 - d.alpha)), rules, plain, cp.Minimize(level))


def best_odds(d):
    A, off, rules = d.table(), d.off(), [cp.sum(d.x) >= d.size]
    limit = np.quantile(A.sum(1), 0.8)
    plain = [*rules, A @ d.x <= limit + cp.multiply(TOP * A.sum(1), off)]
    return d.pair(cp.Maximize(cv.prob(A @ d.x <= limit)), rules, plain, cp.Maximize(1 - cp.sum(off) / d.count))


def mean_service(d):
    d.count = max(d.count // 4, 5)
    demand, cover = d.needs(4)
    short = d.off(*demand.shape)
    plain = [cover >= -cp.multiply(demand, short), cp.sum(short) <= int(0.15 * demand.size + 1e-9)]
    return d.pair(cp.Minimize(d.prices @ d.x), [cp.mean(cv.prob(cover >= 0, axis=0)) >= 0.85], plain)


def recall_against_alarms(d):
    d.count = max(d.count // 2, 5)
    bad, good, missed, flagged = 1.5 * d.table(), d.table(), d.off(), d.off()
    goal = cv.prob(bad @ d.x >= 1) - 0.7 * cv.prob(good @ d.x >= 1)
    plain = [bad @ d.x >= 1 - missed, good @ d.x <= 1 - 1e-6 + cp.multiply(TOP * good.sum(1), flagged)]
    return d.pair(cp.Maximize(goal), [], plain, cp.Maximize(1 - (cp.sum(missed) + 0.7 * cp.sum(flagged)) / d.count))


def trimmed_deviations(d):
    d.count, d.dropped = max(d.count // 3, 2 * d.size + 4), min(d.dropped, 4)
    A, off, paid = d.table(), d.off(), cp.Variable(d.count, nonneg=True)
    y = A @ d.rng.uniform(0, TOP, d.size) + 0.1 * d.rng.standard_t(2, d.count)
    misses, kept = cp.abs(y - A @ d.x), d.count - d.dropped
    goal = cp.sum_smallest(misses, kept) if d.rng.random() < 0.5 else kept * cv.cvar(misses, kept / d.count)
    plain = [misses <= paid + cp.multiply(np.abs(y) + TOP * A.sum(1), off), cp.sum(off) <= d.dropped]
    return d.pair(cp.Minimize(goal), [], plain, cp.Minimize(cp.sum(paid)))


def _clear(d, margins, price, radius):
    """After Chen, Kuhn and Wiesemann. No margin is beyond `most`, either way."""
    edge, short, off, most = cp.Variable(), cp.Variable(d.count, nonneg=True), d.off(), 8 * TOP
    rules = [margin + most * off >= edge - short for margin in margins]
    rules += [most * (1 - off) >= edge - short, cp.sum(off) <= d.dropped - 1]
    return [*rules, d.dropped * edge - cp.sum(short) >= d.count * radius * price]


def stock_over_a_ball(d):
    (demand, cover), radius = d.needs(3), d.alpha * d.rng.uniform(0.01, 0.1)
    parts = demand.shape[1]
    suffice = cv.KantorovichBall(demand, radius, norm=2).prob(-np.eye(parts), -d.x[:parts])
    plain = _clear(d, [cover[:, part] for part in range(parts)], 1, radius)
    return d.pair(cp.Minimize(d.prices @ d.x), [suffice >= 1 - d.alpha], plain)


def knapsack_over_a_ball(d):
    A, radius = d.table(), d.alpha * d.rng.uniform(0.003, 0.03)
    ball = cv.KantorovichBall(A, radius)
    ours = ball.prob(-d.x, -2) >= 1 - d.alpha if d.rng.random() < 0.5 else ball.var(-d.x, d.alpha) >= -2
    return d.pair(cp.Maximize(d.prices @ d.x), [ours], _clear(d, [2 - A @ d.x], cp.norm_inf(d.x), radius))


KINDS = [
    least_quantile,
    joint_limits,
    at_least_k_of_n,
    seldom_all_short,
    capped_loss,
    best_odds,
    mean_service,
    recall_against_alarms,
    trimmed_deviations,
    stock_over_a_ball,
    knapsack_over_a_ball,
]


class Outcome(NamedTuple):
    kind: str
    right: bool
    proven: bool
    false: bool  # whether a status or a bound claims what is not so
    seconds: float
    plain_seconds: float


def compared(seed, most=100):
    """With at most so many scenarios. None if the plain MILP is not settled."""
    kind = KINDS[seed % len(KINDS)]
    ours, plain = kind(Draw(seed, most))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        began = time.perf_counter()
        plain.solve(solver="HIGHS", mip_rel_gap=1e-5, mip_max_nodes=NODES, mip_feasibility_tolerance=1e-8)
        middle = time.perf_counter()
        if plain.status not in ("optimal", "infeasible"):
            return None
        result = cv.solve(ours)
    sense, slack = 1 if isinstance(ours.objective, cp.Minimize) else -1, 3e-4 * min(abs(plain.value), 1e6) + 1e-6
    right = result.value == plain.value or abs(result.value - plain.value) <= slack
    proven = result.status in ("optimal", "infeasible")
    false = (proven and not right) or sense * result.bound > sense * plain.value + slack
    false |= sense * result.value < sense * plain.value - slack
    return Outcome(kind.__name__, right, proven, bool(false), time.perf_counter() - middle, middle - began)


if __name__ == "__main__":
    compared(0)  # which loads the kernels
    outcomes = []
    for seed in range(*map(int, sys.argv[1:])):
        if (outcome := compared(seed)) is not None:
            outcomes.append(outcome)
            if outcome.false or not (outcome.right and outcome.proven) or outcome.seconds > 5:
                print(seed, outcome, flush=True)
    for name in [*(kind.__name__ for kind in KINDS), ""]:
        _, right, proven, false, ours, plain = map(np.array, zip(*(each for each in outcomes if name in each.kind)))
        print(
            f"{name or 'all':22} {len(right):3} settled: {right.mean():.1%} right, {proven.mean():.1%} proven, "
            f"{false.sum()} false; median {np.median(ours):.2f} s against {np.median(plain):.2f} s, "
            f"median ratio {np.median(ours / plain):.2f}, longest {ours.max():.1f} s"
        )
