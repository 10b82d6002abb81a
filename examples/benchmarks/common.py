"""What the benchmarks share: a clock, a memory gauge, the CVaR yardstick and the data."""

import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

import cvxvar as cv

sys.path.append(str(Path(__file__).resolve().parents[1]))
from market import daily_returns


def timed(function: Callable[..., Any], *args: Any, **keywords: Any) -> tuple[Any, float]:
    began = time.perf_counter()
    return function(*args, **keywords), time.perf_counter() - began


def isolated(function: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    """The function's result in a new process, and that process's peak memory in MB."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *args).result()


def _with_peak(function: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    result = function(*args)
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def plain_cvar(x: cp.Expression, alpha: float) -> cp.Expression:
    """As one writes it in plain cvxpy."""
    threshold = cp.Variable()
    return threshold - cp.sum(cp.pos(threshold - x)) / (alpha * x.size)


def cvar_portfolio(returns: np.ndarray, alpha: float = 0.05) -> np.ndarray:
    """The yardstick: the minimum-CVaR LP, by cvxpy and Clarabel."""
    w = cp.Variable(returns.shape[1], nonneg=True)
    cp.Problem(cp.Maximize(plain_cvar(returns @ w, alpha)), [cp.sum(w) == 1]).solve(solver=cp.CLARABEL)
    return w.value


def histories() -> dict[str, pd.DataFrame]:
    """Tables of simple returns: the CSV files of the folder that the command names, or else skfolio's stocks."""
    if len(sys.argv) < 2:
        return {"20 stocks": daily_returns()}
    files = sorted(Path(sys.argv[1]).glob("*.csv*"))
    tables = {file.name.split(".")[0]: _returns_in(file) for file in files}
    return tables or sys.exit(f"{sys.argv[1]} holds no CSV file. docs/benchmarks.md describes the format.")


def _returns_in(file: Path) -> pd.DataFrame:
    form = f"{file.name} must hold a header, a column of labels and then returns, in UTF-8 with commas and no gaps."
    try:
        table = pd.read_csv(file, index_col=0).dropna(how="all").apply(pd.to_numeric)
    except ValueError as error:
        sys.exit(f"{form} Reading it gave: {error}")
    if table.empty or table.index.dtype.kind == "f" or not np.isfinite(table.to_numpy(dtype=float)).all():
        sys.exit(form)
    if str(table.index[-1]).strip().lower() in ("total", "sum", "mean", "average"):
        sys.exit(f"{file.name} ends with the row {table.index[-1]!r}, which is not a period. Remove it.")
    if np.median(np.abs(table)) > 0.2:
        sys.exit(f"{file.name} seems to hold prices or percentages. Give simple returns, with 1% as 0.01.")
    return table


def factor_market(count: int, assets: int, seed: int, crashes: bool = False) -> np.ndarray:
    """Fat-tailed daily returns with a market and sectors. With `crashes`, some assets are paid for a rare fall."""
    rng = np.random.default_rng(seed)
    betas, own, sectors = rng.uniform(0.5, 1.5, assets), rng.uniform(0.7, 1.6, assets), rng.integers(0, 6, assets)
    exposed = rng.uniform(2, 9, assets) * (rng.random(assets) < 0.4) * crashes
    returns = rng.standard_t(5, (count, 1)) * betas + 0.6 * rng.standard_t(5, (count, 6))[:, sectors]
    returns += rng.standard_t(4, (count, assets)) * own
    returns *= np.where(exposed > 0, 0.5, 1.0)
    return (0.7 * returns + 0.04 * betas + exposed * (0.025 - (rng.random((count, 1)) < 0.02))) / 100


def best_var(returns: np.ndarray, alpha: float = 0.05) -> tuple[cp.Problem, cp.Variable]:
    w = cp.Variable(returns.shape[1], nonneg=True)
    return cp.Problem(cp.Maximize(cv.var(returns @ w, alpha)), [cp.sum(w) == 1]), w


def best_mean(returns: np.ndarray, floor: float) -> cp.Problem:
    w = cp.Variable(returns.shape[1], nonneg=True)
    return cp.Problem(cp.Maximize(returns.mean(0) @ w), [cp.sum(w) == 1, cv.var(returns @ w, 0.05) >= floor])


def row(*cells: Any) -> None:
    """One line of a Markdown table."""
    print("|", " | ".join(f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)
