"""Discrete distributions in NumPy: checked probabilities, quantiles and the weights of their tails."""

import numbers
import warnings
from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

from ..errors import InputError
from . import tolerances
from .arrays import Array, as_floats, is_labelled


def checked_level(alpha: Any, *, allow_one: bool = False) -> float:
    """A probability level in (0, 1), or in (0, 1] where the whole distribution is a meaningful tail."""
    if isinstance(alpha, np.ndarray) and alpha.ndim == 0:
        alpha = alpha[()]
    if isinstance(alpha, bool) or not isinstance(alpha, numbers.Real):
        raise InputError(f"alpha must be a plain number between 0 and 1, such as 0.05, not {alpha!r}.")
    # A float32 0.05 is meant as 0.05, not as 0.05000000074.
    level = float(str(alpha)) if isinstance(alpha, np.floating) else float(alpha)
    if 0 < level < 1 or (allow_one and level == 1):
        return level
    cure = f"For {level:g}% write {level / 100:g}." if 1 <= level < 100 else "For the lowest 5% write 0.05."
    raise InputError(f"alpha must lie strictly between 0 and 1, not {level:g}. {cure}")


def checked_probs(probs: Any, count: int, scenarios: Any = None) -> Array:
    """Probabilities of `count` scenarios that sum to 1. Labelled ones follow the labels of `scenarios`."""
    if probs is None:
        return np.full(count, 1 / count)
    values = as_floats(probs, "probs")
    if values.size != count or values.squeeze().ndim > 1:
        raise InputError(f"probs has shape {values.shape} but there are {count} scenarios. Give one for each.")
    values = values.ravel()
    if is_labelled(probs) and len(probs.index) == count:
        values = values[_alignment(probs.index, scenarios)]
    if not np.isfinite(values).all():
        raise InputError(f"probs[{np.argmin(np.isfinite(values))}] is NaN or infinite. Use 0 to leave a scenario out.")
    if values.min() < 0:
        raise InputError(f"probs[{values.argmin()}] is negative ({values.min():g}). Probabilities must be 0 or more.")
    if abs(values.sum() - 1) > tolerances.PROBABILITY_SUM:
        raise InputError(f"probs sum to {values.sum():g}, not 1. Pass probs / probs.sum().")
    return values / values.sum()


def _alignment(index: Any, scenarios: Any) -> Any:
    """The positions that put labelled probabilities in the order of their scenarios."""
    if is_labelled(scenarios):
        if index.equals(scenarios.index):
            return slice(None)
        if (
            index.is_unique
            and scenarios.index.is_unique
            and (positions := index.get_indexer(scenarios.index)).min() >= 0
        ):
            return positions
        raise InputError("probs and the scenarios have different labels. Pass probs.reindex(scenarios.index).")
    cure = "Pass probs.reindex(frame.index).to_numpy() to fix their order."
    if not index.is_monotonic_increasing:
        raise InputError(f"probs has labels out of order, and the scenarios carry none to align them with. {cure}")
    if list(index) != list(range(len(index))):
        warnings.warn(f"The scenarios carry no labels, so labelled probs are taken by position. {cure}", stacklevel=5)
    return slice(None)


def budget_below(alpha: float) -> float:
    """The most mass that may lie strictly below the alpha-quantile: anything short of alpha."""
    return alpha * (1 - tolerances.MASS)


def lowest(values: Array, probs: Array, mass: float) -> Array:
    """Indices of the lowest values in rising order: at least enough of them to exceed `mass`, if any can."""
    count = int(mass * len(values)) + 2
    if 4 * count < len(values) > 500:  # a partial sort pays, and suffices unless the low values are light
        part = np.argpartition(values, count)[:count]
        if probs[part].sum() > mass:
            return part[np.argsort(values[part], kind="stable")]
    return np.argsort(values, kind="stable")


def split_tail(values: Array, probs: Array, budget: float) -> tuple[Array, int]:
    """The worst scenarios that fit in the budget, and the next one, whose value is the quantile."""
    order = lowest(values, probs, budget)
    count = int(np.searchsorted(np.cumsum(probs[order]), budget, side="right"))
    if count == len(order):  # rounding left no mass beyond the budget
        count = int(np.flatnonzero(probs[order])[-1])
    return order[:count], int(order[count])


def quantile(values: Array, probs: Array, budget: float) -> float:
    """The highest level with at most `budget` of the mass strictly below it."""
    return float(values[split_tail(values, probs, budget)[1]])


def tail_mass(values: Array, probs: Array, alpha: float) -> Array:
    """How much of each scenario's probability lies in the lowest `alpha` of the mass."""
    order = lowest(values, probs, alpha)
    mass = np.zeros(len(values))
    mass[order] = np.diff(np.minimum(np.cumsum(probs[order]), alpha), prepend=0.0)
    return mass


def tail_gini_weights(values: Array, probs: Array, alpha: float) -> Array:
    """Weights whose product with the values is their tail Gini measure, and its supergradient."""
    order = lowest(values, probs, alpha) if alpha < 1 else np.argsort(values)
    remaining = np.maximum(1 - np.cumsum(probs[order]) / alpha, 0)
    weights = np.zeros(len(values))
    weights[order] = -np.diff(remaining**2, prepend=1.0)
    return weights


def reachable_masses(probs: Array, below: float, limit: int) -> Array | None:
    """Every total under `below` that a set of scenarios can weigh, or None if there are more than `limit`."""
    totals = np.zeros(1)
    for prob, copies in zip(*np.unique(probs[probs > 0], return_counts=True)):
        steps = prob * np.arange(min(copies, int(below / prob), limit) + 1)
        totals = np.sort(np.add.outer(totals, steps), axis=None)
        totals = totals[(totals < budget_below(below)) & (np.diff(totals, prepend=-1.0) > tolerances.MASS * below)]
        if len(totals) > limit:
            return None
    return totals


def tail_fillings(values: Array, masses: Array, capacity: float, tie: float) -> Iterator[Array]:
    """Lazily, each way to fill `capacity` with the lowest values when some tie at the boundary.

    These are the vertices of the superdifferential of the tail sum. The plain sorted filling comes first, then
    those that differ from it in one scenario, in two, and so on.
    """
    first = tail_mass(values, masses, capacity)
    yield first
    if not first.any():
        return
    tied = np.flatnonzero(np.abs(values - values[first > 0].max()) <= tie)
    room, sizes = first[tied].sum(), masses[tied]
    slack = tolerances.MASS * capacity
    whole = first[tied] >= sizes - slack
    for changed in _changes(whole, equal=bool(np.ptp(sizes) <= slack)):
        chosen = whole.copy()
        chosen[changed] ^= True
        rest = room - sizes[chosen].sum()
        if rest < -slack:
            continue
        for partial in [None] if rest <= slack else np.flatnonzero(~chosen & (sizes > rest + slack)):
            filling = first.copy()
            filling[tied] = sizes * chosen
            if partial is not None:
                filling[tied[partial]] = rest
            if np.abs(filling - first).max() > slack:
                yield filling


def _changes(chosen: Array, equal: bool) -> Iterator[list[int]]:
    """Sets of entries to move in or out of a choice, smallest first. Equal masses can only be exchanged."""
    inside, outside = np.flatnonzero(chosen).tolist(), np.flatnonzero(~chosen).tolist()
    # Few sets of unequal masses fit, so that a long scan could pass between two vertices: stop at this depth.
    deepest = len(chosen) if equal or len(chosen) <= 14 else 2
    for size in range(deepest + 1):
        for leaving in range(size + 1):
            if not equal or 2 * leaving == size:
                for out in combinations(inside, leaving):
                    for entering in combinations(outside, size - leaving):
                        yield [*out, *entering]
