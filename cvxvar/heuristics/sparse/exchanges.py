"""Drop the scenarios that hold the point back the most, take back those that hold anyway, and exchange the two.

It needs nothing but subproblems and their multipliers, so it sees all of a large sparse model, at a solve a step.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...convex.routing import is_warm
from ...convex.subproblem import Solution, Subproblem
from ...model.model import Model
from ...model.outcomes import Affine
from ...numerics import tolerances
from ...numerics.arrays import Array, padded
from ...numerics.tolerances import PENALTY
from ...runtime.run import Run

_STEP = 0.2  # of the budget that is left, dropped in one round: less follows the multipliers closer, in more solves
_NOISE = 0.1, 1.0  # on the logarithm of a multiplier: more tries other scenarios, and wastes more moves
_LARGEST = 0.3  # of a budget, exchanged in one move: more leaves a basin sooner, and seldom gains
_WARMTH = 0.1  # of a move's usual loss, that is accepted: more crosses ridges, and rests less in the valleys
_BINDING = 1e-4  # of the largest multiplier, below which one is an interior-point solver's noise
_AHEAD = 4  # right-hand sides that say how far a row can fall: more see past a close pair, and blur the next step
_ENTRIES = 1.5e5  # of the outcomes, whose evaluation counts as a unit of work


class State(NamedTuple):
    dropped: list[Array]
    solution: Solution
    keys: Array  # of its rows


class Exchanges:
    """Solves the elastic model, so that every dropped set has a point."""

    def __init__(self, model: Model, run: Run, near: Array | None) -> None:
        self.model, self.run, self.tails = model, run, (elastic := model.elastic(PENALTY)).tails
        self.subproblem = Subproblem(elastic, replace(run.context, rough=True), near)
        self.best: State | None = None
        self.cost = sum(len(t.probs) * getattr(t.outcomes, "width", 1) / _ENTRIES + 0.2 for t in self.tails)

    def start(self, z: Array | None, share: float = 1.0) -> None:
        """From this share of the worst scenarios at a point, or from none."""
        dropped = [np.zeros(len(tail.probs), dtype=bool) for tail in self.tails]
        if z is not None:
            z = padded(z[: self.model.core.size], self.subproblem.core.size)
            for tail, mask in zip(self.tails, dropped):
                values = tail.outcomes.values(z)
                worst = tail.split(values)[0]
                mask[worst[np.argsort(values[worst], kind="stable")[: round(share * len(worst))]]] = True
        self._keep(self._filled(self._solved(dropped, z), _STEP, 0.0))

    def moves(self) -> Iterator[bool]:
        """Yields after each move, whether it found a better point. Ends if no scenario holds the point back."""
        rng, current, usual = self.run.rng, self.best, 0.0
        while current is not None and self.best is not None:
            weights = np.array([m.any() and self._prices(current, i).sum() for i, m in enumerate(current.dropped)])
            if not weights.any():
                return
            index = int(rng.choice(len(weights), p=np.sqrt(weights) / np.sqrt(weights).sum()))
            count = int(max(_LARGEST * current.dropped[index].sum(), 3) ** rng.random())
            noise = _NOISE[0] * (_NOISE[1] / _NOISE[0]) ** rng.random()
            move = self._overdrawn if rng.random() < 0.5 else self._taken_back
            state = self._filled(move(current, index, count, noise), 0.5, noise)
            gained = self._keep(state)
            if state is not None:
                loss = state.solution.value - self.best.solution.value
                usual += 0.1 * (max(state.solution.value - current.solution.value, 0) - usual)
                current = state if loss <= _WARMTH * usual * rng.exponential() else current
                current = state if state.solution.value < current.solution.value else current
            yield gained

    def _overdrawn(self, state: State | None, index: int, count: int, noise: float) -> State | None:
        """Drop too many, and take back the nearest."""
        tail, stages = self.tails[index], min(count, 3)
        for _ in range(stages):
            if state is not None:
                order = self._dearest(state, index, noise)
                state = self._solved(_changed(state.dropped, index, order[: -(-count // stages)], True))
        while state is not None and not tail.allows(state.dropped[index]):
            nearest = self._nearest(state, index, noise / 3)
            excess = tail.probs @ state.dropped[index] - tail.budget
            needed = int(np.searchsorted(np.cumsum(tail.probs[nearest]), excess)) + 1
            back = nearest[: needed if needed <= 2 else -(-needed // 2)]
            state = self._solved(_changed(state.dropped, index, back, False))
        return state

    def _taken_back(self, state: State, index: int, count: int, noise: float) -> State | None:
        """Take back some, mostly near ones, which the caller replaces."""
        return self._solved(_changed(state.dropped, index, self._nearest(state, index, 2 * noise)[:count], False))

    def _filled(self, state: State | None, step: float, noise: float) -> State | None:
        """Spend what is left of the budgets, in rounds."""
        while state is not None:
            dropped, more = [], False
            for index, (tail, values) in enumerate(zip(self.tails, state.solution.outcomes)):
                mask = state.dropped[index] & (values < state.solution.z[tail.level] - tolerances.FEASIBLE)
                room = tail.budget - tail.probs @ mask
                order = self._dearest(state, index, noise) if room >= tail.probs.min() else np.zeros(0, dtype=int)
                order = order[tail.probs[order] <= room]
                chosen = order[: max(int(np.searchsorted(np.cumsum(tail.probs[order]), step * room)), 1)]
                mask[chosen], more = True, more or bool(chosen.size)
                dropped.append(mask)
            if not more:
                return state
            before, state = state, self._solved(dropped)
            tied = state is not None and state.solution.value > before.solution.value - tolerances.CORE
            if tied and sum(map(np.sum, dropped)) <= sum(map(np.sum, before.dropped)):  # which would cycle
                return state
        return None

    def _prices(self, state: State, index: int) -> Array:
        """For each scenario that is kept, what dropping it is likely to gain."""
        assert state.solution.rows is not None
        (owners, scenarios, prices), mask, tail = state.solution.rows, state.dropped[index], self.tails[index]
        least = max(_BINDING * prices[owners >= 0].max(initial=0.0), tolerances.ACTIVE)
        binding = np.flatnonzero((owners == index) & (prices > least))
        gains = prices[binding]
        if tail.only_offsets_vary and not tail.outcomes.simple:  # a row can then fall only as far as the next ones
            assert isinstance(tail.outcomes, Affine)
            entries = state.keys[binding].astype(int) % tail.outcomes.width
            offsets = np.where(mask[:, None], np.inf, tail.outcomes.offset.reshape(len(mask), -1)[:, entries])
            lowest = np.sort(offsets, axis=0)[: min(_AHEAD, np.count_nonzero(~mask))]
            gains = gains * (lowest.mean(axis=0) - lowest[0] + tolerances.TIE)
        return np.bincount(scenarios[binding], gains, len(mask)) * ~mask

    def _dearest(self, state: State, index: int, noise: float) -> Array:
        """The scenarios that bind, by falling multiplier."""
        prices = self._prices(state, index)
        binding = np.flatnonzero(prices)
        return binding[np.argsort(-prices[binding] * self.run.rng.lognormal(0, noise, len(binding)), kind="stable")]

    def _nearest(self, state: State, index: int, noise: float) -> Array:
        """The dropped scenarios, by rising distance from the level."""
        dropped = np.flatnonzero(state.dropped[index])
        misses = state.solution.z[self.tails[index].level] - state.solution.outcomes[index][dropped]
        return dropped[np.argsort(misses * self.run.rng.lognormal(0, noise, len(dropped)), kind="stable")]

    def _solved(self, dropped: Sequence[Array], near: Array | None = None) -> State | None:
        self.run.check()
        solution = self.subproblem.solve(dropped, near)
        self.run.context.work.done += self.cost
        return State(list(dropped), solution, self.subproblem.pool.key) if solution.found else None

    def _keep(self, state: State | None) -> bool:
        if state is None or (self.best and state.solution.value > self.best.solution.value - tolerances.CORE):
            return False
        self.best, solution, context = state, state.solution, self.subproblem.context
        if not is_warm(self.subproblem.core, context):
            context.rough = False
            solution = self.subproblem.solve(state.dropped)
            context.rough = True
        if solution.found:
            self.run.offer(solution.z, solution.answer)
        return True


def _changed(masks: list[Array], index: int, scenarios: Array, dropped: bool) -> list[Array]:
    mask = masks[index].copy()
    mask[scenarios] = dropped
    return [*masks[:index], mask, *masks[index + 1 :]]
