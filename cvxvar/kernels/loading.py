"""Loads the kernels from the cache, or compiles them, on a thread that a time limit or Ctrl-C can leave behind."""

import gc
import os
import threading
from concurrent.futures import Future, wait

import numpy as np

from .program import LANES, Integers, Program, Smoothing, aligned
from .tables import Conflicts

_lock = threading.Lock()
_loading: dict[str, Future[None]] = {}


def _search() -> None:
    from . import continuation, swaps

    zero, program = np.zeros(1), _empty_program()
    smoothing, stages = Smoothing.of(program, zero, zero, zero, 1.0), np.zeros((0, 1, LANES), dtype=np.float32)
    continuation.follow(program, smoothing, continuation.Lanes.blank(program), stages, 0, 0)
    swaps.anneal(program, swaps.Workspace.blank(program, 0), swaps.Found.at(program, np.zeros((0, LANES))), 0, 0.0, 0)


def _integers() -> None:
    from . import rounding, swaps

    _search()
    zero, program = np.zeros(1), _empty_program()
    work, found = swaps.Workspace.blank(program, 0), swaps.Found.at(program, np.zeros((0, LANES)))
    listed = Integers(0, zero, zero, program.floors)
    rounding.anneal_integers(program, listed, work, rounding.Dive.blank(program, listed), found, 0, 0.0)


def _conflicts() -> None:
    from . import conflicts

    zero, whole = np.zeros(LANES), np.zeros(LANES, dtype=np.int64)
    problem = Conflicts(aligned(1, LANES, dtype=np.float32), np.zeros((LANES, 1)), whole, zero, zero, whole, zero, True)
    conflicts.branch_on_conflicts(problem, conflicts.Packing.blank(problem, 0), np.zeros((1, 1), np.int16), 0, 0.0)


def _empty_program() -> Program:
    zero, one = np.zeros(1), np.ones(1)
    return Program.of(zero, zero, aligned(1, LANES, dtype=np.float32), zero, one, [one], zero)


# Each calls its kernels on an empty task. A solve loads only the groups that it needs.
GROUPS = {"search": _search, "integers": _integers, "conflicts": _conflicts}


def compile_all() -> None:
    for group in GROUPS.values():
        group()


def is_loaded(seconds: float, group: str = "search") -> bool:
    """Begin to load these kernels if that has not begun, and wait for them so long at most."""
    with _lock:
        if group not in _loading:
            _loading[group] = Future()
            try:
                threading.Thread(None, _load, "cvxvar-compiler", (_loading[group], group), daemon=False).start()
            except RuntimeError:  # some releases of Python start no thread once the main one has ended
                _load(_loading[group], group)
        loading = _loading[group]
    if not wait([loading], seconds).done:
        return False
    loading.result()
    return True


def _load(loading: Future[None], group: str) -> None:
    collecting = gc.isenabled()
    gc.disable()  # Numba makes many lasting objects, and collections among them only cost time
    try:
        GROUPS[group]()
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
