"""Waits for a solver only until the deadline."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

import numpy as np

from .backend import Context

T = TypeVar("T")
_POLL = 0.05  # seconds between two looks at the clock, and for Ctrl-C


def by_deadline(solve: Callable[[], T], context: Context) -> T:
    """Solvers read the clock only between iterations, which can be long. One that is late is left to end by itself."""
    if context.deadline == np.inf:
        return solve()
    future: Future[T] = Future()

    def work() -> None:
        try:
            future.set_result(solve())
        except BaseException as error:  # noqa: BLE001, as it is raised again in the waiting thread
            future.set_exception(error)

    context.remaining()
    threading.Thread(target=work, name="cvxvar-solver", daemon=True).start()
    while not future.done():
        wait([future], min(_POLL, context.remaining()))
    return future.result()
