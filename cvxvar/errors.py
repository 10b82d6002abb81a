"""The exceptions and warnings that users see."""

import difflib
import inspect
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib.metadata import PackageNotFoundError, version
from itertools import takewhile
from typing import Any

from cvxpy.error import DCPError


class InputError(ValueError):
    """Data or an argument that cannot be used. The message names the cause and the cure."""


class ModelError(InputError, DCPError):
    """A problem that cvxvar, or the chosen algorithm, cannot take."""


class OptionError(InputError, TypeError):
    """An unknown or invalid option of a solve."""


class LevelWarning(UserWarning):
    """A level that is legal but is usually a confidence level typed for a tail level, or the reverse."""


class ForecastWarning(UserWarning):
    """A limit that is not expected to hold on new data."""


def warn(message: str, category: type[Warning]) -> None:
    """At the line of the user's that has led here."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(inspect.currentframe()))
    ours = takewhile(lambda module: module.partition(".")[0] in ("cvxvar", "cvxpy"), modules)
    warnings.warn(message, category, stacklevel=len(list(ours)) + 1)


def unknown(kind: str, name: Any, known: Iterable[str]) -> OptionError:
    """The error for a name that is not known, with the nearest that is."""
    known = sorted(known)
    near = difflib.get_close_matches(str(name), known, n=1)
    hint = f"Did you mean {near[0]!r}? " if near else ""
    return OptionError(f"Unknown {kind} {name!r}. {hint}The choices are {', '.join(known)}.")


@contextmanager
def relying_on(package: str, tested: str) -> Iterator[None]:
    """Around a use of another package's private names, which any of its releases may remove."""
    try:
        yield
    except (AttributeError, ImportError) as error:
        raise ImportError(
            f"{package} {_version(package)} lacks a name that cvxvar needs: {error}. cvxvar is tested with {package} "
            f"{tested}. Install one of those releases, or a newer cvxvar."
        ) from error


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:  # as with cvxpy-base, which installs cvxpy under another name
        return "as installed"
