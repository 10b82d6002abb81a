"""How kernels are compiled and cached."""

import hashlib
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numba import config

from ..runtime.extras import is_watched
from .numba_private import compiled, keep_on_disk

if config.DISABLE_JIT:
    raise RuntimeError("cvxvar's search exists only as compiled code. Unset NUMBA_DISABLE_JIT.")

# For a literal argument, as in `f(integer(0))`: Numba would otherwise compile `f` anew for that one value.
integer: Any = np.intp

# Numba's cache notices a change in a kernel's own file only. This digest, as part of each name, covers the others.
_SOURCES = hashlib.sha256(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py"))))).hexdigest()[:12]


def inner(function: Callable[..., Any]) -> Any:
    """A compiled function that only other compiled functions call."""
    return compiled(function, no_cpython_wrapper=True)


def inlined(function: Callable[..., Any]) -> Any:
    """The same, pasted into its caller. Each level of calls compiles all below it again, so this saves a level."""
    return compiled(function, inline="always")


def kernel(function: Callable[..., Any]) -> Any:
    """A compiled function that Python calls. It releases the GIL, and its machine code is kept on disk."""
    function.__qualname__ += f"_{_SOURCES}"
    result = compiled(function)
    keep_on_disk(result, _say_compiling, _say_unsaved)
    return result


@cache
def _say_compiling() -> None:
    if is_watched():
        print("cvxvar is compiling its loops, which takes about 20 s. Later runs reuse them.", file=sys.stderr)


def _say_unsaved() -> None:
    with suppress(UserWarning):  # where warnings are errors, this one must still not fail the solve
        warnings.warn(
            "cvxvar has nowhere to keep its compiled code, so each new process compiles it again. "
            "Set NUMBA_CACHE_DIR to a folder that can be written.",
            stacklevel=1,
        )
