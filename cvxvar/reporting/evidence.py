"""What speaks for an answer whose gap is wide: how often other searches ended at the same value."""

import numpy as np

from ..steps.run import Run

_WIDE = 0.01  # a gap from which the bound says too little by itself
_SAME = 2e-4  # relative; values this near are one


def evidence(run: Run, value: float, gap: float) -> list[str]:
    independent = len(run.searches) > 1
    ends = run.searches if independent else run.batches
    if gap <= _WIDE or len(ends) < 2 or not np.isfinite(value):
        return []
    lags = np.array([_lag(run, value, end) for end in ends])
    behind = lags[lags > _SAME]
    what = "independent searches" if independent else "batches of starts, which learn from each other,"
    sentence = f"Of {len(ends)} {what} {len(ends) - len(behind)} ended at this value"
    if not behind.size:
        return [f"{sentence}."]
    if not np.isfinite(middle := np.median(behind)):
        return [f"{sentence}, and most others found no feasible point."]
    if behind.size == 1:
        return [f"{sentence}, and one {middle:.2%} behind."]
    return [f"{sentence}; the next was {behind.min():.2%} behind, and the middle one of the others {middle:.2%}."]


def _lag(run: Run, value: float, end: float) -> float:
    best = run.objective.user(value)
    return abs(run.objective.user(max(end, value)) - best) / max(abs(best), 1e-300)
