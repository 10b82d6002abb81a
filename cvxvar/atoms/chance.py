"""The probability of an event."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Inequality, NonNeg

from ..errors import InputError
from ..numerics import tolerances
from ..numerics.arrays import Array, dense
from ..numerics.density import Density, checked_smoothing
from ..numerics.distribution import checked_probs
from .axes import vectors
from .base import ScenarioAtom
from .inputs import as_vector, require_finite_data
from .magnitude import Magnitude, among_scenarios, apparent_size, is_negligible
from .text import describe


class Probability(ScenarioAtom):
    """The probability that every entry of every argument is 0 or more. Axis 0 is the scenario."""

    smoothing = 0.0

    def __init__(self, *args: Any) -> None:
        *margins, self.probs = args
        super().__init__(*margins)

    @property
    def margins(self) -> list[cp.Expression]:
        return self.args

    def get_data(self) -> list[Any]:
        return [self.probs]

    def text(self, show: Callable[[Any], str]) -> str:
        return f"prob({', '.join(f'{show(margin)} >= 0' for margin in self.args)})"

    def sign_from_args(self) -> tuple[bool, bool]:
        return True, False

    def is_incr(self, idx: int) -> bool:
        return True

    def holds(self, values: list[Array]) -> Array:
        """For each scenario, whether the event holds."""
        met = np.ones(len(self.probs), dtype=bool)
        for margin, value in zip(self.margins, values):
            met &= _is_met(margin, dense(value)).reshape(len(met), -1).all(axis=1)
        return met

    def numeric(self, values: list[Array]) -> Any:
        met = self.holds(values)
        return np.float64(met.mean() if np.ptp(self.probs) == 0 else min(self.probs[met].sum(), 1.0))


class SmoothedProbability(Probability):
    """The same for one vector, under a kernel estimate of its distribution."""

    def __init__(self, margin: cp.Expression, probs: Array, smoothing: float) -> None:
        self.smoothing = smoothing
        super().__init__(margin, probs)

    def get_data(self) -> list[Any]:
        return [self.probs, self.smoothing]

    def text(self, show: Callable[[Any], str]) -> str:
        return f"{super().text(show)[:-1]}, smoothing={self.smoothing:g})"

    def is_incr(self, idx: int) -> bool:
        return False

    def numeric(self, values: list[Array]) -> Any:
        density = Density(dense(values[0]).ravel(), self.probs, self.smoothing)
        return super().numeric(values) if density.constant else np.float64(density.above(0.0))


def _is_met(margin: cp.Expression, value: Array) -> Array:
    """A size that is borrowed from other scenarios or entries never swallows a scenario's own constant."""
    met = is_negligible(-value, tolerances.EVENT, lambda sizes: among_scenarios(sizes(margin)), apparent_size)
    if (met & (value < 0)).any():
        own = Magnitude()(margin)
        constants = Magnitude(lambda variable: np.zeros(variable.shape))(margin)
        real = constants > tolerances.ROUNDING * np.median(own, axis=0)
        met &= ~real | (-value <= np.maximum(tolerances.EVENT * own, tolerances.BORROWED * constants))
    return met


def prob(event: Any, probs: Any = None, axis: int | None = None, smoothing: float = 0.0) -> cp.Expression:
    """The probability that an inequality holds, or that all of a list of inequalities hold together.

    Axis 0 of each inequality is the scenario, and all entries along further axes must hold together. A scenario
    counts as met if it misses by at most 1e-8 of the size of its own terms.

    Parameters
    ----------
    event
        A cvxpy inequality such as `R @ w >= 0`, or a list of them.
    probs
        The scenarios' probabilities; equal by default.
    axis
        With 0 or 1, each inequality is a matrix with its scenarios along that axis, and each column or row has a
        probability of its own.
    smoothing
        From 0 to 1, as for `var`. Above 0 the event must be one inequality, with one entry per scenario.

    Examples
    --------
    >>> import cvxpy as cp
    >>> import numpy as np
    >>> import cvxvar as cv
    >>> w = cp.Variable(value=1.0)
    >>> float(cv.prob(np.array([-1, 0, 1, 2]) * w >= 0).value)
    0.75
    """
    margins = [_margin(part) for part in (event if isinstance(event, list | tuple) else [event])]
    smoothing = checked_smoothing(smoothing)
    if axis is not None:
        columns = [vectors(margin, axis) for margin in margins]
        if len({margin.shape for margin in margins}) != 1:
            raise InputError(f"With axis, prob needs inequalities of one shape, not {[m.shape for m in margins]}.")
        return cp.hstack([prob([NonNeg(margin) for margin in each], probs, None, smoothing) for each in zip(*columns)])
    counts = {margin.shape[0] for margin in margins}
    if len(counts) != 1:
        raise InputError(
            f"prob needs one or more inequalities with the same number of scenarios on axis 0, not {sorted(counts)}."
        )
    weights = checked_probs(probs, counts.pop())
    if not smoothing:
        return Probability(*margins, weights)
    if sum(margin.size for margin in margins) > len(weights):
        raise InputError(
            "smoothing needs one inequality with one entry per scenario, and this event is joint. Leave smoothing out; "
            "solve with out_of_sample=True to get a margin on it."
        )
    return SmoothedProbability(as_vector(margins[0], "event", "one entry per scenario"), weights, smoothing)


def _margin(inequality: Any) -> cp.Expression:
    """The expression that the inequality asks to be 0 or more."""
    if not isinstance(inequality, Inequality | NonNeg):
        raise InputError(
            f"prob takes cvxpy inequalities, such as R @ w >= 0, not {describe(inequality)}. "
            "For plain numbers write cp.Constant(x) >= 0."
        )
    margin = inequality.args[0] if isinstance(inequality, NonNeg) else inequality.args[1] - inequality.args[0]
    if margin.ndim == 0 or margin.size == 0:
        raise InputError(
            f"The event {describe(inequality)} has no scenarios. Axis 0 needs one entry for each. For at least k of n "
            "single inequalities, stack them: prob(cp.hstack([a, b, c]) >= 0) >= 2 / 3."
        )
    require_finite_data(margin)
    return margin
