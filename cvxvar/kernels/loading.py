"""Loads the kernels from the cache, or compiles them, on a thread that a time limit or Ctrl-C can leave behind."""

import gc
import os
import threading
from concurrent.futures import Future, wait

import numpy as np

from .program import LANES, Integers, Program, Smoothing, aligned

_lock = threading.Lock()
_loading: dict[bool, Future[None]] = {}  # without and with the kernel for integers


def compile_all(integers: bool = True) -> None:
    """Call each kernel on an empty task."""
    from . import continuation, rounding, swaps

    zero, one = np.zeros(1), np.ones(1)
    program = Program.of(zero, zero, aligned(1, LANES, dtype=np.float32), zero, one, [one], zero)
    smoothing, stages = Smoothing.of(program, zero, zero, zero, 1.0), np.zeros((0, 1, LANES), dtype=np.float32)
    continuation.follow(program, smoothing, continuation.Lanes.blank(program), stages, 0, 0)
    work, found = swaps.Workspace.blank(program, 0), swaps.Found.at(program, np.zeros((0, LANES)))
    swaps.anneal(program, work, found, 0, 0.0, 0)
    if integers:
        listed = Integers(0, zero, zero, program.floors)
        rounding.anneal_integers(program, listed, work, rounding.Dive.blank(program, listed), found, 0, 0.0)


def is_loaded(seconds: float, integers: bool = False) -> bool:
    """Begin to load the kernels if that has not begun, and wait for them so long at most."""
    with _lock:
        if integers not in _loading:
            _loading[integers] = Future()
            threading.Thread(target=_load, args=(_loading[integers], integers), name="cvxvar-compiler").start()
        loading = _loading[integers]
    if not wait([loading], seconds).done:
        return False
    loading.result()
    return True


def _load(loading: Future[None], integers: bool) -> None:
    collecting = gc.isenabled()
    gc.disable()  # Numba makes many lasting objects, and collections among them only cost time
    try:
        compile_all(integers)
    except BaseException as error:  # noqa: BLE001  (raised again in each thread that waits)
        loading.set_exception(error)
    else:
        loading.set_result(None)
    finally:
        if collecting:
            gc.enable()


def _before_fork() -> None:
    """A child would inherit the compiler's locks without the thread that holds them."""
    _lock.acquire()
    wait(_loading.values())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_lock.release, after_in_child=_lock.release)
