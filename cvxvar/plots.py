"""Pictures. Each takes an optional matplotlib axis and returns the one it drew on."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .atoms.inputs import outcomes
from .atoms.quantile import var
from .errors import InputError
from .numerics.arrays import Array, dense
from .runtime.extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _axis(ax: "Axes | None") -> "Axes":
    return ax if ax is not None else require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]


def plot_distribution(
    x: Any, alpha: float, probs: Any = None, ax: "Axes | None" = None, label: str | None = None
) -> "Axes":
    """Draw a histogram of the outcomes `x`, numbers or a solved expression, with their VaR marked."""
    vector, weights = outcomes(x, probs)
    if vector.value is None:
        raise InputError("The outcomes have no value yet. Solve the problem first.")
    values, ax = dense(vector.value), _axis(ax)
    level = float(var(values, alpha, weights).value)
    bins = int(np.clip(2 * np.sqrt(len(values)), 5, 80))
    _, _, patches = ax.hist(values, bins=bins, weights=weights, density=True, alpha=0.45, histtype="stepfilled")
    colour = list[Any](patches)[0].get_facecolor()[:3]  # type: ignore[arg-type]
    ax.axvline(
        level, color=colour, linestyle="--", label=f"{label + ': ' if label else ''}{100 * alpha:g}% VaR {level:.3g}"
    )
    ax.set(xlabel="outcome", ylabel="density")
    ax.legend()
    return ax


def draw_convergence(history: Sequence[Any], ax: "Axes | None", label: str | None) -> "Axes":
    ax, colour = _axis(ax), None
    times = [entry.time for entry in history]
    values = np.array([entry.value if entry.violation == 0 else np.nan for entry in history])
    bounds = np.array([entry.bound for entry in history])
    for series, name, dashes in ((values, "value", "-"), (bounds, "bound", "--")):
        shown, name = np.where(np.isfinite(series), series, np.nan), f"{label}: {name}" if label else name
        colour = ax.step(times, shown, dashes, where="post", marker=".", color=colour, label=name)[0].get_color()
    ax.set(xlabel="seconds", ylabel="objective")
    ax.legend()
    return ax


def draw_frontier(settings: Array, values: Array, name: str, ax: "Axes | None", style: dict[str, Any]) -> "Axes":
    ax, order = _axis(ax), np.argsort(settings)
    style = {"marker": "o", "markersize": 4, **style}
    ax.plot(settings[order], np.where(np.isfinite(values), values, np.nan)[order], **style)
    ax.set(xlabel=name, ylabel="objective")
    if "label" in style:
        ax.legend()
    return ax


def draw_backtest(dates: Any, returns: Array, promised: Array, breached: Array, ax: "Axes | None") -> "Axes":
    ax = _axis(ax)
    dates = np.asarray(dates.to_timestamp() if hasattr(dates, "to_timestamp") else dates)
    ax.plot(dates, returns, linewidth=0.6, color="0.55", label="return")
    ax.step(dates, promised, where="mid", color="C0", label="promised VaR")
    rate = breached.sum() / np.isfinite(promised).sum()
    if np.isnan(promised).any():
        band = ax.get_xaxis_transform()
        ax.fill_between(dates, 0, 1, where=np.isnan(promised), transform=band, color="0.9", label="not counted")
    ax.scatter(dates[breached], returns[breached], s=14, color="C3", zorder=3, label=f"breach ({rate:.1%})")
    if isinstance(dates[0], str):  # one tick per label would be unreadable
        ax.set_xticks(np.linspace(0, len(dates) - 1, 6).astype(int))
    ax.set(ylabel="out-of-sample return")
    ax.legend(ncols=4, loc="upper left")
    return ax
