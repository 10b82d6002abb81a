"""Waits for a solver only until the deadline."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, TypeVar

import numpy as np

from .context import Context

T = TypeVar("T")
_POLL = 0.05  # seconds between two looks at the clock, and for Ctrl-C
_MOST_ABANDONED = 1  # solvers that may still run as another starts: more let it start sooner, and hold more memory

_abandoned: set[Future[Any]] = set()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_abandoned.clear)


def by_deadline(solve: Callable[[], T], context: Context) -> T:
    """Solvers read the clock only between iterations, which can be long. One that is late is left to end by itself.

    Python waits for it at exit, because a solver that returned into a closing interpreter would abort the process.
    """
    if context.deadline == np.inf:
        return solve()
    future: Future[T] = Future()

    def work() -> None:
        try:
            future.set_result(solve())
        except BaseException as error:  # noqa: BLE001, as it is raised again in the waiting thread
            future.set_exception(error)

    context.remaining()
    while len(late := _abandoned.copy()) > _MOST_ABANDONED:
        wait(late, min(_POLL, context.remaining()), FIRST_COMPLETED)
    try:
        threading.Thread(target=work, name="cvxvar-solver", daemon=False).start()
    except RuntimeError:  # some releases of Python start no thread once the main one has ended
        return solve()
    try:
        while not future.done():
            wait([future], min(_POLL, context.remaining()))
    finally:
        _abandoned.add(future)
        future.add_done_callback(_abandoned.discard)
    return future.result()
