"""What each term does to a flock of walkers: its smoothed value and its gradient, for all of them at once."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, dense
from ..model.outcomes import Affine
from ..model.terms import Hinge, Spectrum, Tail
from .frame import FLOAT, Frame

_SAMPLE = 3000  # scenarios that stand for a convex term


@dataclass(eq=False)
class Field:
    """A term's outcomes as `coordinates @ slopes.T + base`, in units of their spread at the frame's origin."""

    slopes: Array
    base: Array
    probs: Array
    width: int
    spread: float
    centre: float  # subtracted from the outcomes, which single precision could not otherwise tell apart

    @classmethod
    def of(cls, outcomes: Affine, probs: Array, frame: Frame) -> "Field":
        values = outcomes.entries(frame.origin)
        spread = float(np.clip(values.min(axis=1).std(), 0.05, 1e3))
        directions = outcomes.gain[:, None] * frame.basis[outcomes.columns] / spread
        slopes = np.empty((values.size, frame.size), dtype=FLOAT)
        for start in range(0, values.size, 20_000):
            slopes[start : start + 20_000] = dense(outcomes.matrix[start : start + 20_000] @ directions)
        centre = float(np.median(values))
        return cls(
            slopes,
            ((values.ravel() - centre) / spread).astype(FLOAT),
            probs.astype(FLOAT),
            outcomes.width,
            spread,
            centre,
        )

    def outcomes(self, coordinates: Array) -> tuple[Array, Array | None]:
        """One row per walker; for a joint event also which entry is the least."""
        entries = coordinates @ self.slopes.T
        entries += self.base
        if self.width == 1:
            return entries, None
        entries = entries.reshape(len(entries), -1, self.width)
        least = entries.min(axis=2)
        return least, entries == least[..., None]

    def gradient(self, weights: Array, least: Array | None) -> Array:
        """Of the weighted sum of the outcomes, in the model's units."""
        if least is not None:
            weights = (least * weights[..., None]).reshape(len(weights), -1)
        return weights @ self.slopes * FLOAT(self.spread)

    def in_model_units(self, values: Array) -> Array:
        return values * self.spread + self.centre


class QuantileForce:
    """The `q` with `sum(p * sigmoid((q - x) / h))` in the middle of the quantile's scenario, by Newton steps.

    Each walker sees the scenarios shifted by noise of its own, which fades as `h` narrows. Without that, a flock falls
    into one basin while `h` is wide.
    """

    sign = 1.0

    def __init__(self, tail: Tail, frame: Frame) -> None:
        assert isinstance(tail.outcomes, Affine)
        self.column, self.field = tail.level, Field.of(tail.outcomes, tail.probs, frame)
        worst, edge = tail.split(tail.outcomes.values(frame.origin))
        self.even = bool(np.ptp(tail.probs) <= 1e-15)
        plain = type(tail) is Tail and not self.even and not tail.convex
        self.mass = float(tail.budget if plain else tail.probs[worst].sum() + tail.probs[edge] / 2)

    def evaluate(self, coordinates: Array, widths: Array, state: dict[str, Array]) -> tuple[Array, Array]:
        field = self.field
        outcomes, least = field.outcomes(coordinates)
        outcomes += state["blur"]
        if "level" in state:
            level, rounds = (
                state["level"] + ((coordinates - state["at"]) * state["slope"]).sum(axis=1, keepdims=True),
                1,
            )
        else:
            rank = min(int(self.mass * outcomes.shape[1]), outcomes.shape[1] - 1)
            level, rounds = np.partition(outcomes, rank, axis=1)[:, rank : rank + 1], 2 if self.even else 6
        for _ in range(rounds):
            kernel = level - outcomes
            kernel *= FLOAT(0.5) / widths
            np.tanh(kernel, out=kernel)
            missing = FLOAT(self.mass - 0.5) - (kernel @ field.probs)[:, None] / 2
            np.square(kernel, out=kernel)
            np.subtract(1, kernel, out=kernel)
            density = (kernel @ field.probs)[:, None] + FLOAT(1e-12)
            level = level + widths * np.minimum(np.maximum(4 * missing / density, -2), 2)
        if self.even:
            gradient = field.gradient(kernel, least) * (field.probs[0] / density)
        else:
            gradient = field.gradient(kernel * field.probs, least) / density
        state.update(level=level, at=coordinates, slope=gradient / FLOAT(field.spread))
        return field.in_model_units(level), gradient


class HingeForce:
    """Minus a hinge term's total, with its kinks rounded to the walkers' width."""

    sign = -1.0

    def __init__(self, hinge: Hinge, frame: Frame) -> None:
        if hinge.outcomes.count > _SAMPLE:
            hinge = hinge.sampled(np.linspace(0, hinge.outcomes.count - 1, _SAMPLE).astype(int))
        assert isinstance(hinge.outcomes, Affine)
        self.column, self.field = hinge.total, Field.of(hinge.outcomes, hinge.weights, frame)
        self.threshold = frame.origin[hinge.threshold] - self.field.centre, frame.basis[hinge.threshold].astype(FLOAT)

    def evaluate(self, coordinates: Array, widths: Array, state: dict[str, Array]) -> tuple[Array, Array]:
        field, (base, slope) = self.field, self.threshold
        outcomes, least = field.outcomes(coordinates)
        depth = (coordinates @ slope + FLOAT(base))[:, None] / FLOAT(field.spread) - outcomes
        weights = (1 + np.tanh(depth / widths)) * (field.probs / 2)
        gradient = field.gradient(weights, least) - weights.sum(axis=1, keepdims=True) * slope
        return -field.spread * (np.maximum(depth, 0) @ field.probs)[:, None], gradient


class SpectrumForce:
    """The tail Gini measure, exactly: it is smooth enough."""

    sign = 1.0

    def __init__(self, spectrum: Spectrum, frame: Frame) -> None:
        picked = np.linspace(0, len(spectrum.probs) - 1, min(len(spectrum.probs), _SAMPLE)).astype(int)
        self.column, self.alpha = spectrum.level, spectrum.alpha
        self.field = Field.of(
            spectrum.outcomes.subset(picked), spectrum.probs[picked] / spectrum.probs[picked].sum(), frame
        )

    def evaluate(self, coordinates: Array, widths: Array, state: dict[str, Array]) -> tuple[Array, Array]:
        outcomes, least = self.field.outcomes(coordinates)
        order = np.argsort(outcomes, axis=1)
        remaining = np.maximum(1 - np.cumsum(self.field.probs[order], axis=1) / FLOAT(self.alpha), 0)
        weights = np.empty_like(outcomes)
        np.put_along_axis(weights, order, -np.diff(remaining**2, axis=1, prepend=FLOAT(1)), axis=1)
        return self.field.in_model_units((weights * outcomes).sum(axis=1, keepdims=True)), self.field.gradient(
            weights, least
        )


Force = QuantileForce | HingeForce | SpectrumForce


def force_of(term: Tail | Hinge | Spectrum, frame: Frame) -> Force:
    if isinstance(term, Tail):
        return QuantileForce(term, frame)
    return HingeForce(term, frame) if isinstance(term, Hinge) else SpectrumForce(term, frame)
