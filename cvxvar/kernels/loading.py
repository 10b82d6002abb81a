"""Loads the kernels from the cache, or compiles them, on a thread that a time limit or Ctrl-C can leave behind."""

import os
import threading
from concurrent.futures import Future, wait

import numpy as np

from .program import LANES, Program, Smoothing, aligned

_lock = threading.Lock()
_loading: Future[None] | None = None


def compile_all() -> None:
    """Call each kernel on an empty task."""
    from . import continuation, swaps

    zero, one = np.zeros(1), np.ones(1)
    program = Program.of(zero, zero, aligned(1, LANES, dtype=np.float32), zero, one, [one], zero)
    smoothing, stages = Smoothing.of(program, zero, zero, zero, 1.0), np.zeros((0, 1, LANES), dtype=np.float32)
    continuation.follow(program, smoothing, continuation.Lanes.blank(program), stages, 0, 0)
    swaps.anneal(program, swaps.Workspace.blank(program, 0), swaps.Found.at(program, np.zeros((0, LANES))), 0, 0.0)


def is_loaded(seconds: float) -> bool:
    """Begin to load the kernels if that has not begun, and wait for them so long at most."""
    global _loading
    with _lock:
        if _loading is None:
            _loading = Future()
            threading.Thread(target=_load, args=(_loading,), name="cvxvar-compiler").start()
        loading = _loading
    if not wait([loading], seconds).done:
        return False
    loading.result()
    return True


def _load(loading: Future[None]) -> None:
    try:
        compile_all()
    except BaseException as error:  # noqa: BLE001  (raised again in each thread that waits)
        loading.set_exception(error)
    else:
        loading.set_result(None)


def _before_fork() -> None:
    """A child would inherit the compiler's locks without the thread that holds them."""
    _lock.acquire()
    if _loading is not None:
        wait([_loading])


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_lock.release, after_in_child=_lock.release)
