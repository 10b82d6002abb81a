"""Every use of a name that Numba keeps private: the parts that extend its types, and its cache of compiled code."""

import hashlib
import os
import pickle
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from numba import njit, version_info

from ..errors import relying_on

_relying = partial(relying_on, "numba", "0.60 to 0.68")
_NEWEST_KNOWN = 0, 68  # the last release whose cache is known to load without the compiler, which saves 0.3 s

with _relying():
    from numba.core import cgutils
    from numba.core.caching import CompileResultCacheImpl, FunctionCache
    from numba.core.serialize import dumps
    from numba.core.typing.templates import AttributeTemplate

    _FOLDERS = CompileResultCacheImpl._locator_classes

__all__ = ["AttributeTemplate", "cgutils"]


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Kernels allocate nothing, so they need no reference counts, whose atomic updates would make threads wait."""
    return njit(nogil=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True, **options)(function)


def keep_on_disk(kernel: Any, compiling: Callable[[], None], unsaved: Callable[[], None]) -> None:
    """Give the kernel a cache that cannot fail a call. It reports when it must compile, and when it cannot save."""
    with _relying():
        if not hasattr(kernel._cache, "load_overload"):
            raise AttributeError("a dispatcher's cache has no load_overload")
        kernel._cache = _Caches(kernel.py_func, compiling, unsaved)


class _Checked(CompileResultCacheImpl):
    """Machine code is stored with its digest, since damaged code would crash the process as it is linked."""

    def reduce(self, result: Any) -> tuple[bytes, bytes]:
        data = dumps(super().reduce(result))
        return hashlib.sha256(data).digest(), data

    def rebuild(self, context: Any, stored: tuple[bytes, bytes]) -> Any:
        if hashlib.sha256(stored[1]).digest() != stored[0]:
            raise OSError("The compiled code is damaged.")
        return super().rebuild(context, pickle.loads(stored[1]))


def _cache_in(folder: type, function: Callable[..., Any]) -> Any:
    """The cache in one kind of folder, or None. Numba would pass over a folder that it can read and not write."""

    def make(locator: Any) -> None:
        with suppress(OSError):
            os.makedirs(locator.get_cache_path(), exist_ok=True)

    readable = type("Readable", (folder,), {"ensure_cache_path": make})
    contents = type("Contents", (_Checked,), {"_locator_classes": [readable]})
    try:
        return type("Cache", (FunctionCache,), {"_impl_class": contents})(function)
    except RuntimeError:  # this kind does not apply, as with NUMBA_CACHE_DIR unset
        return None


class _Caches:
    """Reads from the first folder that has the code, and saves to the first that takes it."""

    def __init__(self, function: Any, compiling: Callable[[], None], unsaved: Callable[[], None]) -> None:
        self.caches = [cache for folder in _FOLDERS if (cache := _cache_in(folder, function)) is not None]
        self.compiling, self.unsaved, self.function = compiling, unsaved, function
        self.cache_path = self.caches[0].cache_path if self.caches else None
        self.loaders = [
            cache._load_overload if version_info[:2] <= _NEWEST_KNOWN else cache.load_overload for cache in self.caches
        ]

    def load_overload(self, signature: Any, context: Any) -> Any:
        for cache, load in zip(self.caches, self.loaders):
            try:
                if (result := load(signature, context)) is not None:
                    return result
            except Exception:  # noqa: BLE001, as a damaged pickle can raise anything
                with suppress(OSError):
                    cache.flush()
        self.compiling()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        for cache in self.caches:
            try:
                cache.save_overload(signature, result)
            except Exception:  # noqa: BLE001, as saving reads the index, which may be damaged and read-only
                continue
            return self._remove_outdated(Path(cache.cache_path))
        return self.unsaved()

    def _remove_outdated(self, folder: Path) -> None:
        """The files of this kernel under another digest of the sources, which an upgrade has left behind."""
        module, name = Path(self.function.__code__.co_filename).stem, self.function.__name__
        pattern = re.compile(rf"{re.escape(module)}\.{name}_[0-9a-f]{{12}}-.*\.nb[ic]")
        with suppress(OSError):
            for file in folder.iterdir():
                if pattern.fullmatch(file.name) and self.function.__qualname__ not in file.name:
                    file.unlink()

    def flush(self) -> None:
        for cache in self.caches:
            with suppress(OSError):
                cache.flush()
