"""What the benchmarks share: a clock, a memory gauge, the CVaR yardstick and the public data."""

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


def data_file(name: str) -> Path:
    if len(sys.argv) < 2:
        sys.exit(f"Pass the folder that holds {name}. docs/benchmarks.md names the sources.")
    return Path(sys.argv[1]) / name


def history(name: str) -> Any:
    """A DataFrame of simple returns."""
    import pandas as pd

    return pd.read_csv(data_file(f"{name}.csv.gz"), index_col=0)


def row(*cells: Any) -> None:
    """One line of a Markdown table."""
    print("|", " | ".join(f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)
