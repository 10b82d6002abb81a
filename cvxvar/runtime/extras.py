"""Optional packages, imported when first needed."""

import importlib
import sys
from collections.abc import Iterable
from importlib.util import find_spec
from typing import Any, TypeVar

T = TypeVar("T")


def require(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f'This needs {package}. Run `pip install {package}`, or `pip install ".[{extra}]"` in a clone of cvxvar.'
        ) from error


def progress(items: Iterable[T], total: int, label: str) -> Iterable[T]:
    """With a bar, if tqdm is installed and someone is watching."""
    if not is_watched() or find_spec("tqdm") is None:
        return items
    return require("tqdm.auto", "progress").tqdm(items, total=total, desc=label, leave=False, delay=0.5)


def is_watched() -> bool:
    """Whether this runs on a terminal or in a notebook."""
    return _in_notebook() or (sys.stderr is not None and sys.stderr.isatty())


def _in_notebook() -> bool:
    """A script may have imported IPython too, so a kernel must be running."""
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")
