"""What true VaR gains over CVaR at equal VaR, in the sample and after it.

The rule is a floor on the 5% VaR, at a multiple of the best VaR of each sample. The limit on CVaR is loosened until
the rule is only just met.
"""

import cvxpy as cp
import numpy as np
from common import best_var, factor_market, histories, row
from stand_in import loosened

import cvxvar as cv

MULTIPLES, WINDOW = (1.25, 1.5, 2.0), 500


def portfolios(past: np.ndarray, floor: float) -> list[np.ndarray] | None:
    """By VaR and by CVaR. None if no limit on CVaR meets the rule."""
    w, limit, found = cp.Variable(past.shape[1], nonneg=True), cp.Parameter(), []
    goal, risk = cp.Maximize(past.mean(0) @ w), cv.var(past @ w, 0.05)
    cv.solve(cp.Problem(goal, [cp.sum(w) == 1, risk >= floor]), prove=False)
    found.append(w.value)
    stand_in = cp.Problem(goal, [cp.sum(w) == 1, cv.cvar(past @ w, 0.05) >= limit])
    met = loosened(stand_in, limit, lambda: risk.value >= floor, floor, 8 * floor)
    return None if met is None else [*found, w.value]


def compare(name: str, pairs: list[tuple[np.ndarray, np.ndarray]]) -> None:
    safest = [cv.solve(best_var(past)[0], prove=False).value for past, _ in pairs]
    for multiple in MULTIPLES:
        scores = [
            [(252 * (past @ w).mean(), 252 * (later @ w).mean(), np.mean(later @ w < multiple * best)) for w in both]
            for (past, later), best in zip(pairs, safest)
            if (both := portfolios(past, multiple * best)) is not None
        ]
        if not scores:
            row(name, multiple, f"0 of {len(pairs)}")
            continue
        means, gains = np.mean(scores, axis=0), np.diff(np.array(scores)[:, :, 1])
        cells = [f"{ours:.1%} / {theirs:.1%}" for ours, theirs in means.T]
        error = f"{gains.std(ddof=1) / len(gains) ** 0.5:.1%}" if len(gains) > 1 else ""
        row(name, multiple, f"{len(scores)} of {len(pairs)}", *cells, error)


if __name__ == "__main__":
    row("data", "floor", "CVaR meets it", "mean a year", "later", "later days under", "error of the later difference")
    for name, table in histories().items():
        returns, window = table.to_numpy(), min(WINDOW, len(table) // 4)
        starts = range(0, len(returns) - 2 * window + 1, window)
        compare(name, [(returns[k : k + window], returns[k + window : k + 2 * window]) for k in starts])
    worlds = (factor_market(52_000, 30, seed, crashes=True) for seed in range(10))
    compare("rare crashes", [(world[:2000], world[2000:]) for world in worlds])
