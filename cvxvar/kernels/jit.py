"""How kernels are compiled and cached."""

import hashlib
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numba import config, njit, version_info

if config.DISABLE_JIT:
    raise RuntimeError("cvxvar's search exists only as compiled code. Unset NUMBA_DISABLE_JIT.")

# For a literal argument, as in `f(integer(0))`: Numba would otherwise compile `f` anew for that one value.
integer: Any = np.intp

# Kernels allocate nothing, so they need no reference counts, whose atomic updates would make threads wait.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

# Numba's cache notices a change in a kernel's own file only. This digest, as part of each name, covers the others.
_SOURCES = hashlib.sha256(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py"))))).hexdigest()[:12]

_NEWEST_KNOWN = 0, 68  # the last release of Numba whose cache is known to allow the short cut below


def inner(function: Callable[..., Any]) -> Any:
    """A compiled function that only other compiled functions call."""
    return njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """The same, pasted into its caller. Each level of calls compiles all below it again, so this saves a level."""
    return njit(inline="always", **_OPTIONS)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """A compiled function that Python calls. It releases the GIL, and its machine code is kept on disk."""
    function.__qualname__ += f"_{_SOURCES}"
    try:
        compiled = njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache folder can be written
        warnings.warn(
            "cvxvar has nowhere to keep its compiled code, so each new process compiles it again. "
            "Set NUMBA_CACHE_DIR to a folder that can be written.",
            stacklevel=1,
        )
        return njit(**_OPTIONS)(function)
    if version_info[:2] <= _NEWEST_KNOWN:
        compiled._cache.load_overload = partial(_load, compiled._cache)
    return compiled


def _load(cache: Any, signature: Any, context: Any) -> Any:
    """As Numba reads its cache, without first setting up its whole compiler. That takes 0.3 s, and is not needed."""
    with cache._guard_against_spurious_io_errors():
        return cache._load_overload(signature, context)
