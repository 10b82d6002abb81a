"""Polish and swaps for a whole flock at once. Each round keeps the better half, and tries more swaps on each."""

import numpy as np

from ..arrays import Array
from ..subproblems.backend import Context
from .pivots import Vertices
from .shortlist import Shortlist

_ROUNDS = 4
_TRIALS = 96  # swaps in a round
_SURVIVAL = 0.5
_FINALISTS = 4
_RELEASING = 0.8  # the share of swaps that begin by dropping more; the others begin by dropping less
_RELIEF = 0.2  # in spreads: how far a released scenario may fall in one solve
_RELIEF_RANGE = 5.0  # by which swaps differ in that either way: thin tails need long moves, and dense ones short
_HOPE = 0.01  # scaled; a swap that is behind its parent by less gets a second polish


def tournament(shortlist: Shortlist, rng: np.random.Generator, context: Context) -> list[tuple[float, Array]]:
    """Approximate values and points, best first, from the points that the shortlist was made for."""
    field = _polished(shortlist, context)
    results, places = field[:0], float(len(field.value))
    for _ in range(_ROUNDS):
        context.remaining()
        field, places = _ranked(field), max(places * _SURVIVAL, _FINALISTS)
        results, field = field[int(places) :].joined(results), field[: int(places)]
        if not len(field.value):
            break
        _swap(shortlist, field, rng)
    results = _ranked(field.joined(results))
    return list(zip((results.value + shortlist.constant).tolist(), shortlist.frame.points(results.point)))


def _ranked(field: Vertices) -> Vertices:
    """Best first, without failures and repeats."""
    order = np.unique(field.value.round(7), return_index=True)[1]
    return field[order[np.isfinite(field.value[order])]]


def _polished(shortlist: Shortlist, context: Context) -> Vertices:
    """All start from the first one's basis."""
    polytope, dropped = shortlist.polytope, shortlist.worst(shortlist.margins)
    first = polytope.corner()
    polytope.solve(first, dropped[:1], 0.0, np.inf, 20 * shortlist.frame.size)
    field = first[np.zeros(len(dropped), dtype=int)]
    polytope.solve(field, dropped, 10 * _RELIEF, np.inf, 3 * shortlist.frame.size + 20)
    for _ in range(2):
        context.remaining()
        field = _ranked(field)
        polytope.solve(field, shortlist.worst(_standing(shortlist, field)[0]), _RELIEF, np.inf, 60)
    return field


def _standing(shortlist: Shortlist, field: Vertices) -> tuple[Array, Array]:
    """Each scenario's margin and multiplier. Of those that bind, the costliest counts as the lowest."""
    polytope = shortlist.polytope
    prices = np.zeros((len(field.value), len(polytope.rows)))
    np.put_along_axis(prices, field.basis, field.duals / polytope.lengths[field.basis], axis=1)
    return (polytope.slacks(field.point) - 1e-5 * prices)[:, : shortlist.count], prices[:, : shortlist.count]


def _swap(shortlist: Shortlist, field: Vertices, rng: np.random.Generator) -> None:
    """Change the sides of a few scenarios and solve, then restore the budget with the others. Keeps any gain."""
    polytope, parents = shortlist.polytope, np.arange(_TRIALS) % len(field.value)
    margins, prices = _standing(shortlist, field)
    trials, dropped = field[parents], shortlist.worst(margins)[parents]
    releasing = rng.random((_TRIALS, 1)) < _RELEASING
    # Costly scenarios are the likeliest to be released, and shallow ones to be taken back.
    odds = np.where(
        releasing, np.sqrt(prices)[parents], dropped[:, : shortlist.count] / (0.02 + np.abs(margins))[parents]
    )
    draws = odds / rng.exponential(size=odds.shape)
    counts = np.minimum(rng.geometric(0.5, (_TRIALS, 1)), shortlist.count)
    changed = (draws >= np.take_along_axis(np.sort(draws, axis=1), -counts, axis=1)) & (odds > 1e-4)
    dropped[:, : shortlist.count] ^= changed
    polytope.solve(trials, dropped, _RELIEF * _RELIEF_RANGE ** rng.uniform(-1, 1, (_TRIALS, 1)), np.inf, 40)
    bias: Array = changed * np.where(releasing, -1e3, 1e3)
    for hope in (_HOPE, -1e-7):
        dropped = shortlist.worst(_standing(shortlist, trials)[0] + bias)
        polytope.solve(trials, dropped, _RELIEF, field.value[parents] + hope, 30)
        alive = np.isfinite(trials.value)
        trials, parents, bias = trials[alive], parents[alive], np.zeros(1)
    order = np.argsort(-trials.value)  # the best of a parent's trials is written last
    field[parents[order]] = trials[order]
