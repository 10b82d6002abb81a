"""How many threads a solve may use, so that solves which run side by side do not fight over the cores."""

import multiprocessing
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from math import ceil
from pathlib import Path
from typing import Any

import highspy
from threadpoolctl import ThreadpoolController

in_worker: ContextVar[bool] = ContextVar("in_worker", default=False)  # of an executor that a solve or study was given


class _Process:
    """What the solves of one process share. A forked child begins anew, without its parent's threads and locks."""

    def __init__(self) -> None:
        self.lock, self.forked, self.stale_pool = threading.Lock(), False, False
        self.solving: list[int] = []  # the threads that are in a solve, once for each nested one
        self.owed: dict[Any, int] = {}  # the BLAS libraries that are held to one thread, and what each had before

    def begin_anew(self) -> None:
        self.lock, self.forked, self.stale_pool, self.solving = threading.Lock(), True, True, []


_process = _Process()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_process.begin_anew)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _set_threads(counts: dict[Any, int]) -> None:
    """While another thread is inside a limit of the user's, threadpoolctl ignores this."""
    for library, count in counts.items():
        library.set_num_threads(count)
    with _controller().limit(limits=None):  # it obeys only the thread that set a count last, until that leaves a limit
        pass


def _hold_blas() -> None:
    before = {library: library.get_num_threads() for library in _controller().lib_controllers}
    _set_threads(dict.fromkeys(before, 1))
    _process.owed |= {library: count for library, count in before.items() if count != library.get_num_threads()}


def _release_blas() -> None:
    """A count that the user has set in the meantime stays. One that cannot be put back now is owed until it can."""
    owed = {library: count for library, count in _process.owed.items() if library.get_num_threads() == 1}
    _set_threads(owed)
    _process.owed = {library: count for library, count in owed.items() if library.get_num_threads() == 1}


@contextmanager
def solving() -> Iterator[None]:
    """Count this thread as solving, and hold BLAS to one thread while any is.

    Products here are too small to gain from more. More would make processes fight over cores, and rounding,
    and so the answers, depend on the machine.
    """
    with _process.lock:
        if _process.stale_pool:
            _process.stale_pool = False
            highspy.Highs.resetGlobalScheduler(False)  # a child inherits its pool of threads without the threads
        if not _process.solving:
            _hold_blas()
        _process.solving.append(threading.get_ident())
        mine = _process.solving
    try:
        yield
    finally:
        with _process.lock:
            mine.remove(threading.get_ident())
            if mine is _process.solving and not mine:
                _release_blas()


def thread_count(asked: int | None) -> int:
    """What was asked for; by default this solve's share of the cores, or of OMP_NUM_THREADS."""
    if asked is not None:
        return asked
    if in_worker.get():
        return 1
    setting = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if setting.isdigit() and int(setting) > 0:
        cores = int(setting)
    elif _process.forked or multiprocessing.parent_process() is not None:  # one of an unknown number of workers
        cores = _usable_cores() - _busy_elsewhere()
    else:
        cores = _usable_cores()
    return max(cores // max(len(set(_process.solving)), 1), 1)


def _usable_cores() -> int:
    """Those that the process may run on, within a container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quota = _words("/sys/fs/cgroup/cpu.max")
    return min(cores, ceil(int(quota[0]) / int(quota[1]))) if quota and quota[0].isdigit() else cores


def _busy_elsewhere() -> int:
    """The other threads that are running at this moment. Where the system does not say, all cores count as busy."""
    load = _words("/proc/loadavg")
    return max(int(load[3].split("/")[0]) - 1, 0) if load else _usable_cores()


def _words(path: str) -> list[str]:
    try:
        return Path(path).read_text().split()
    except OSError:  # only Linux has these files
        return []
