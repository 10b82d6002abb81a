"""Forecasts in the user's own terms, from the points that cross-fitting left."""

from typing import Any

import numpy as np
from scipy.special import bdtr, betaincinv

from ..ambiguity.expressions import WorstCase
from ..atoms.chance import Probability
from ..atoms.text import describe
from ..lowering.lowered import Lowered
from ..model.model import Model
from ..numerics.arrays import Array, dense
from ..numerics.folds import CrossFit, blocks_of, effective_count, new_quantile
from ..result import Forecast
from .verification import holding

_OUTSIDE = 0.05  # the chance that the truth lies beyond one end of an interval
_FEW = 5  # tail scenarios for each free weight, under which a plain solve says that it is overfitted


def forecasts(lowered: Lowered, crossfit: CrossFit | None, values: dict[int, Any]) -> tuple[Forecast, ...]:
    """One for each VaR or chance term. Where there is none to make, its numbers are NaN."""
    with holding(lowered, values):
        samples = [float(tail.atom.value) for tail in lowered.template.draft.tails]
    found = []
    for tail, sample, held in zip(
        lowered.template.draft.tails, samples, _held_out(lowered, [] if crossfit is None else crossfit.points)
    ):
        key = lowered.layout.column(tail.variable)
        known = crossfit is not None and held is not None and key not in crossfit.needed
        numbers = _estimate(tail.atom, held) if known and held is not None else (np.nan,) * 3
        smoothing = tail.smoothing if crossfit is None else crossfit.smoothings.get(key, tail.smoothing)
        found.append(Forecast(describe(tail.atom), *numbers, smoothing, sample))
    return tuple(found)


def remarks(lowered: Lowered, crossfit: CrossFit | None, has_point: bool) -> list[str]:
    """What the message must say of a solve out of sample."""
    if crossfit is None or (has_point and crossfit.safest and not crossfit.points):
        return ["Cross-fitting gave no point, so this one is fitted to the sample and has no forecast."] * has_point
    sentences, tails = [], lowered.template.draft.tails
    for tail in tails:
        if (key := lowered.layout.column(tail.variable)) in crossfit.needed:
            count, needed = effective_count(_probs(tail.atom)), crossfit.needed[key]
            cure = f"it needs {needed:.0f} equally likely ones" if needed < np.inf else "no number would be enough"
            sentences.append(
                f"{describe(tail.atom)} has too few scenarios in its tail for a forecast or a margin: {cure}, "
                f"and has {count:.0f}."
            )
    return sentences if tails else ["The problem has no VaR or chance term, so out_of_sample changes nothing."]


def unreachable(lowered: Lowered, crossfit: CrossFit | None) -> list[str]:
    """The limits that no point can be expected to keep."""
    if crossfit is None or not crossfit.unreachable:
        return []
    sentences, both = [], (_held_out(lowered, points) for points in (crossfit.safest, crossfit.points))
    for tail, *held in zip(lowered.template.draft.tails, *both):
        if lowered.layout.column(tail.variable) in crossfit.unreachable:
            kept = (max if tail.up else min)(_estimate(tail.atom, each)[0] for each in held if each is not None)
            sentences.append(
                f"No point can be expected to keep the limit on {describe(tail.atom)} on new data. "
                f"The limit that can be kept is about {kept:.3g}."
            )
    return sentences


def overfitting(model: Model) -> list[str]:
    """The reason to expect that the point does worse on new data, if there is one."""
    for tail in model.tails:
        columns, count = tail.outcomes.columns, tail.budget * effective_count(tail.probs)
        free = np.count_nonzero(model.core.lower[columns] < model.core.upper[columns])
        if not tail.convex and count < _FEW * free and not getattr(tail.outcomes, "only_offsets_vary", False):
            return [f"about {count:.0f} tail scenarios are few for {free} free weights"]
    return []


def _probs(atom: Any) -> Array:
    return atom.probs if isinstance(atom, Probability) else atom.formula.probs


def _held_out(lowered: Lowered, points: list[Array]) -> list[Array | None]:
    """For each term, every scenario's outcome at the point that did not see it, or whether its event holds there."""
    atoms = [tail.atom for tail in lowered.template.draft.tails]
    if not points:
        return [None] * len(atoms)
    found: list[Any] = [np.zeros(len(_probs(atom))) for atom in atoms]
    for fold, z in enumerate(points):
        with holding(lowered, lowered.values(z)):
            for atom, held in zip(atoms, found):
                block = blocks_of(_probs(atom)) == fold
                held[block] = _outcomes(atom)[block]
    return found


def _outcomes(atom: Any) -> Array:
    if isinstance(atom, Probability):
        return atom.holds([margin.value for margin in atom.args])
    outcomes = dense(atom.args[0].value).ravel()
    return atom.formula.support.scenarios @ outcomes if isinstance(atom, WorstCase) else outcomes


def _estimate(atom: Any, held: Array) -> tuple[float, float, float]:
    """The value and its interval: Jeffreys' for a probability, and for a quantile the one between order statistics."""
    probs = _probs(atom)
    count = effective_count(probs)
    if isinstance(atom, Probability):
        share = float(np.clip(probs @ held, 0, 1))
        low, high = betaincinv(count * share + 0.5, count * (1 - share) + 0.5, [_OUTSIDE, 1 - _OUTSIDE])
        return share, min(float(low), share), max(float(high), share)
    alpha, ranks = atom.formula.alpha, np.arange(1, round(count) + 1)
    # The k-th lowest of n lies above the true quantile if fewer than k draws fall under that.
    ends = np.interp([_OUTSIDE, 1 - _OUTSIDE], bdtr(ranks - 1, len(ranks), alpha), ranks) / (len(ranks) + 1)
    value, low, high = (new_quantile(held, probs, level) for level in (alpha, *ends))
    return value, min(low, value), max(high, value)
