"""What a solve returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

from .notebook import facts
from .numerics.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN = 8  # terms that are printed


class Progress(NamedTuple):
    """The state of a solve after one iteration.

    Attributes
    ----------
    time
        Seconds since the solve began.
    value
        The objective of the best point so far: the best feasible one, or else the least infeasible.
    violation
        By how much that point misses its constraints, in spreads of the scenarios; 0 if it is feasible.
    bound
        The best proven bound on the optimum.
    gap
        The relative distance from value to bound; infinite without a feasible point.
    """

    time: float
    value: float
    violation: float
    bound: float
    gap: float


class Beyond(NamedTuple):
    """The scenarios beyond one VaR or chance term.

    Attributes
    ----------
    term
        The term's text.
    scenarios
        The indices of the scenarios that are worse than the VaR, or in which the event goes the unwanted way.
    """

    term: str
    scenarios: Array


class Forecast(NamedTuple):
    """What to expect of one VaR or chance term on new data. With too few scenarios to tell, the first three are NaN.

    Attributes
    ----------
    term
        The term's text.
    value
        The quantile or the probability to expect, without smoothing.
    low, high
        A 90% interval for it.
    smoothing
        The smoothing with which the point was found.
    sample
        The term's own value at the point, on the sample.
    """

    term: str
    value: float
    low: float
    high: float
    smoothing: float
    sample: float

    def __str__(self) -> str:
        if self.value != self.value:
            return f"none, and {self.sample:.4g} on the sample, for {self.term}"
        return (
            f"{self.value:.4g} on new data (90%: {self.low:.4g} to {self.high:.4g}), {self.sample:.4g} on the sample, "
            f"with smoothing {self.smoothing:g}, for {self.term}"
        )


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The outcome of a solve.

    Attributes
    ----------
    status
        `"optimal"`: feasible, and proven within the gap. `"feasible"`: checked against every constraint, not
        proven best. `"infeasible"` and `"unbounded"`: proven. `"unknown"`: no point found and none ruled out.
    value
        The objective at the returned point. Without a point it is infinite, with cvxpy's signs.
    bound
        No feasible point is better than this. Always valid, and infinite if need be.
    gap
        `abs(bound - value) / abs(value)`.
    algorithm
        The name of the algorithm that was asked for.
    solve_time
        Seconds, lowering included.
    history
        One `Progress` per iteration.
    message
        Why the solve stopped, and what to try next.
    beyond
        One `Beyond` per VaR or chance term, those of constraints first.
    forecasts
        With `out_of_sample=True`, one `Forecast` for each of those.
    binding
        For each of those, the indices of the scenarios that lie at the VaR, or on the edge of the event.
    """

    status: Literal["optimal", "feasible", "infeasible", "unbounded", "unknown"]
    value: float
    bound: float
    gap: float
    algorithm: str
    solve_time: float
    history: tuple[Progress, ...]
    message: str
    beyond: tuple[Beyond, ...] = ()
    forecasts: tuple[Forecast, ...] = ()
    binding: tuple[Array, ...] = ()

    def __repr__(self) -> str:
        return f"Result(status={self.status!r}, value={self.value:.6g}, bound={self.bound:.6g}, gap={self.gap:.2g})"

    def __str__(self) -> str:
        return "\n".join(f"{name:8} {text}" for name, text in self._facts())

    def _repr_html_(self) -> str:
        return facts(self._facts())

    def _facts(self) -> list[tuple[str, str]]:
        lines = {
            "status": self.status,
            "value": f"{self.value:.6g}",
            "bound": f"{self.bound:.6g} (gap {percent(self.gap)})",
            "solved": f"by {self.algorithm} in {self.solve_time:.2f} s",
            "message": self.message,
        }
        at = [f", and {len(each)} binding," for each in self.binding] or [""] * len(self.beyond)
        tails = [
            ("beyond", f"{len(tail.scenarios)} of the scenarios{own} for {tail.term}")
            for tail, own in zip(self.beyond, at)
        ]
        tails = tails[:_SHOWN] + [("", f"and {len(tails) - _SHOWN} more terms")] * (len(tails) > _SHOWN)
        tails += [("forecast", str(forecast)) for forecast in self.forecasts[:_SHOWN]]
        return [*lines.items(), *tails]

    def plot(self, ax: "Axes | None" = None, label: str | None = None) -> "Axes":
        """Draw the value and the bound against time. With a `label` for each, several results can share an axis."""
        from .plots import draw_convergence

        return draw_convergence(self.history, ax, label)


def percent(gap: float) -> str:
    return f"{gap:.2%}" if gap < float("inf") else "inf"
