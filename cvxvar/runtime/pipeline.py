"""Jobs whose results come back in the order in which they were put in, wherever and whenever they ran."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from .context import Context
from .cores import thread_count
from .executors import Shared
from .run import Run

_POLL = 0.05  # seconds between two looks at the clock, and for Ctrl-C, while another thread or process works
_RESERVE = 0.04  # of the time that is left, for the exact solve of what the last jobs find


@dataclass
class _Job:
    function: Callable[[Any, Any], Any]
    data: Any
    task: Any
    future: Future[Any] | None = None  # None while it is left to the caller's thread

    def claim(self) -> bool:
        """Run it on this thread, unless another has begun it."""
        if self.future is not None and not self.future.cancel():
            return False
        result = self.function(self.data, self.task)
        self.future = Future()
        self.future.set_result(result)
        return True


class Threads:
    """The caller's thread is one of them: instead of waiting for a result, it runs a job that no other has begun."""

    def __init__(self, count: int) -> None:
        self.jobs = deque[_Job]()
        self.helpers = ThreadPoolExecutor(count - 1, "cvxvar") if count > 1 else None

    def __len__(self) -> int:
        return len(self.jobs)

    def put(self, function: Callable[[Any, Any], Any], data: Any, task: Any) -> None:
        try:
            future = None if self.helpers is None else self.helpers.submit(function, data, task)
        except RuntimeError:  # Python starts no such work once the main thread has ended, so the caller does it all
            future = None
        self.jobs.append(_Job(function, data, task, future))

    def get(self) -> Any:
        """The result of the oldest job."""
        oldest = self.jobs[0]
        while oldest.future is None or not oldest.future.done():
            if not any(job.claim() for job in self.jobs):
                assert oldest.future is not None
                wait([oldest.future], _POLL)
        self.jobs.popleft()
        return oldest.future.result()

    def close(self) -> None:
        """Drop the jobs that have not begun, and wait for the others."""
        if self.helpers is not None:
            self.helpers.shutdown(cancel_futures=True)


class Workers:
    """The same on a user's executor, which may be busy: the wait for it ends at the deadline."""

    def __init__(self, executor: Executor, context: Context) -> None:
        self.executor, self.context, self.jobs = executor, context, deque[_Job]()
        self.shared: Shared | None = None

    def __len__(self) -> int:
        return len(self.jobs)

    def put(self, function: Callable[[Any, Any], Any], data: Any, task: Any) -> None:
        if self.shared is None or self.shared.data is not data:
            self.shared = Shared(data, self.executor)
        self.jobs.append(_Job(function, self.shared, task, self.shared.submit(function, task)))

    def get(self) -> Any:
        job = self.jobs[0]
        assert job.future is not None
        while not (wait([job.future], min(_POLL, self.context.remaining())).done and job.future.result()):
            if job.future.done() and not job.future.result():
                job.future = job.data.submit(job.function, job.task, with_data=True)
        self.jobs.popleft()
        return job.future.result()[0]

    def close(self) -> None:
        for job in self.jobs:
            assert job.future is not None
            job.future.cancel()
        if self.shared is not None:
            self.shared.forget()


@contextmanager
def pipeline_for(run: Run) -> Iterator[tuple[Threads | Workers, Context]]:
    """Where a search's jobs run, and their context. Only `restarts` make enough work for an executor."""
    options, context = run.options, run.context.within(1 - _RESERVE)
    pipeline: Threads | Workers
    if options.executor is None or options.restarts is None:
        pipeline = Threads(thread_count(options.threads))
    else:
        pipeline = Workers(options.executor, run.context)
    try:
        yield pipeline, context
    finally:
        context.expire()
        pipeline.close()
