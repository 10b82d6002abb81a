"""Runs independent jobs here or on an executor, with the same answers either way."""

import os
import threading
import uuid
from collections import OrderedDict, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from .lowering.lowered import highest_id, reserve_ids
from .subproblems.highs import forget_threads

_HELD: OrderedDict[str, Any] = OrderedDict()  # in a worker: the data of its latest batches
_KEPT_BATCHES = 2
_lock, _users, _limiter, _pid = threading.Lock(), 0, None, os.getpid()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS to one thread while any solve is running.

    Products here are too small to gain from more. More would make processes fight over cores, and rounding,
    and so the answers, depend on the machine.
    """
    global _users, _limiter
    with _lock:
        _users += 1
        if _users == 1:
            _limiter = _controller().limit(limits=1, user_api="blas")
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0 and _limiter is not None:
                _limiter.restore_original_limits()


class Batch:
    """Data that several jobs share. It is sent to each worker once, and again only to one that has lost it."""

    def __init__(self, data: Any, executor: Executor | None) -> None:
        self.data, self.token, self.sent = data, uuid.uuid4().hex, 0
        self.executor: Any = getattr(executor, "get_executor", lambda: executor)()  # a Dask client has one

    def map(self, function: Callable[[Any, Any], Any], jobs: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        """Each job's index and `function(data, job)`, as they finish."""
        if self.executor is None:
            for index, job in enumerate(jobs):
                with one_thread():
                    result = function(self.data, job)
                yield index, result
            return
        workers = _worker_count(self.executor)
        waiting, running = deque((index, False) for index in range(len(jobs))), dict[Future[Any], int]()
        try:
            while waiting or running:
                while waiting and len(running) < workers:
                    index, needs_data = waiting.popleft()
                    cargo = [self.data] if needs_data or self.sent < workers else []
                    self.sent += len(cargo)
                    # The random key stops Dask from taking a repeated job for the same one.
                    task = _Task(function, self.token, cargo, jobs[index], highest_id(), uuid.uuid4().hex)
                    running[self.executor.submit(_work, task)] = index
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    index, outcome = running.pop(future), future.result()
                    if outcome:
                        yield index, outcome[0]
                    else:
                        waiting.appendleft((index, True))
        finally:
            for future in running:
                future.cancel()
            _HELD.pop(self.token, None)  # threads share this process


class _Task:
    """Opaque to Dask, which would otherwise search lists and tuples for its own keys."""

    def __init__(
        self, function: Callable[[Any, Any], Any], token: str, cargo: list[Any], job: Any, ids: int, key: str
    ) -> None:
        self.function, self.token, self.cargo, self.job, self.ids, self.key = function, token, cargo, job, ids, key

    def __dask_tokenize__(self) -> str:
        return self.key


def _work(task: _Task) -> list[Any]:
    """The result in a list, or an empty list to ask for the data."""
    global _pid
    if _pid != os.getpid():
        _pid = os.getpid()
        forget_threads()
    with _lock:
        if task.cargo:
            _HELD[task.token] = task.cargo
            while len(_HELD) > _KEPT_BATCHES:
                _HELD.popitem(last=False)
        cargo = _HELD.get(task.token)
    if cargo is None:
        return []
    reserve_ids(task.ids)
    with one_thread():
        return [task.function(cargo[0], task.job)]


def _worker_count(executor: Any) -> int:
    if hasattr(executor, "_client"):  # Dask
        return max(sum(executor._client.nthreads().values()), 1)
    return int(getattr(executor, "_max_workers", None) or os.cpu_count() or 1)
