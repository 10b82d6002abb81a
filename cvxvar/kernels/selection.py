"""Choosing the worst scenarios, and random numbers."""

import numpy as np

from ..numerics.arrays import Array
from .jit import inner


@inner
def select_lowest(values: Array, masses: Array, order: Array, start: int, end: int, budget: float) -> int:
    """Reorder `order[start:end]` so that it begins with the lowest values that fit in the budget, by quickselect.

    Returns the position after them, which holds the next lowest: the quantile.
    """
    while end - start > 1:
        middle = (start + end) // 2
        order[middle], order[end - 1] = order[end - 1], order[middle]
        pivot, split, mass = values[order[end - 1]], start, 0.0
        for i in range(start, end - 1):
            index = order[i]
            lower = (values[index] < pivot) | ((values[index] == pivot) & (i % 2 == 0))  # ties go to both sides
            order[i], order[split] = order[split], index
            split, mass = split + lower, mass + masses[index] * lower
        order[split], order[end - 1] = order[end - 1], order[split]
        if mass > budget:
            end = split
        elif mass + masses[order[split]] > budget or split == end - 1:
            return split
        else:
            start, budget = split + 1, budget - mass - masses[order[split]]
    return start


@inner
def uniform(state: Array) -> float:
    """In (0, 1), from Knuth's 64-bit congruential generator."""
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return ((state[0] >> np.uint64(12)) + 0.5) / 2.0**52
