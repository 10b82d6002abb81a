"""Jobs on a user's executor, whose workers get the data that the jobs share only once."""

import os
import threading
import uuid
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import Any

from ..cvxpy_private import highest_id, reserve_ids
from .cores import in_worker, solving

_HELD: OrderedDict[str, Any] = OrderedDict()  # in a worker: the data of its latest batches
_KEPT_BATCHES = 2
_lock = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


class Shared:
    """Data that several jobs share. It is sent to each worker once, and again only to one that has lost it."""

    def __init__(self, data: Any, executor: Executor | None) -> None:
        self.data, self.token, self.sent = data, uuid.uuid4().hex, 0
        self.executor: Any = getattr(executor, "get_executor", lambda: executor)()  # a Dask client has one
        self.workers = 1 if executor is None else _worker_count(self.executor)

    def submit(self, function: Callable[[Any, Any], Any], job: Any, with_data: bool = False) -> Future[list[Any]]:
        """The future holds `[function(data, job)]`, or an empty list if the job must be sent again with the data."""
        cargo = [self.data] if with_data or self.sent < self.workers else []
        self.sent += len(cargo)
        # The random key stops Dask from taking a repeated job for the same one.
        return self.executor.submit(_work, _Task(function, self.token, cargo, job, highest_id(), uuid.uuid4().hex))

    def map(self, function: Callable[[Any, Any], Any], jobs: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        """Each job's index and `function(data, job)`, as they finish."""
        if self.executor is None:
            for index, job in enumerate(jobs):
                with solving():
                    result = function(self.data, job)
                yield index, result
            return
        waiting, running = list(range(len(jobs)))[::-1], dict[Future[Any], int]()
        try:
            while waiting or running:
                while waiting and len(running) < self.workers:
                    index = waiting.pop()
                    running[self.submit(function, jobs[index])] = index
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    index, outcome = running.pop(future), future.result()
                    if outcome:
                        yield index, outcome[0]
                    else:
                        running[self.submit(function, jobs[index], with_data=True)] = index
        finally:
            for future in running:
                future.cancel()
            self.forget()

    def forget(self) -> None:
        """Free the copy that workers hold if they are threads of this process."""
        with _lock:
            _HELD.pop(self.token, None)


class _Task:
    """Opaque to Dask, which would otherwise search lists and tuples for its own keys."""

    def __init__(
        self, function: Callable[[Any, Any], Any], token: str, cargo: list[Any], job: Any, ids: int, key: str
    ) -> None:
        self.function, self.token, self.cargo, self.job, self.ids, self.key = function, token, cargo, job, ids, key

    def __dask_tokenize__(self) -> str:
        return self.key


def _work(task: _Task) -> list[Any]:
    with _lock:
        if task.cargo:
            _HELD[task.token] = task.cargo
            while len(_HELD) > _KEPT_BATCHES:
                _HELD.popitem(last=False)
        cargo = _HELD.get(task.token)
    if cargo is None:
        return []
    reserve_ids(task.ids)
    before = in_worker.set(True)
    try:
        with solving():
            return [task.function(cargo[0], task.job)]
    finally:
        in_worker.reset(before)


def _worker_count(executor: Any) -> int:
    if hasattr(executor, "_client"):  # Dask
        return max(sum(executor._client.nthreads().values()), 1)
    return int(getattr(executor, "_max_workers", None) or os.cpu_count() or 1)
