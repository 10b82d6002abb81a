"""The options of a solve, checked."""

import numbers
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

from cvxpy import settings as cvxpy_settings

from ..errors import OptionError, unknown
from .solvers import Choice

_BACKENDS = [value for name, value in vars(cvxpy_settings).items() if name.endswith("_CANON_BACKEND")]


@dataclass(frozen=True)
class Options:
    """See `cvxvar.solve`. `settings` are those of one algorithm, and `solvers` are what the user named, in order."""

    algorithm: str | Callable[..., None] = "auto"
    time_limit: float | None = None
    gap: float = 1e-4
    restarts: int | None = None
    seed: int = 0
    warm_start: bool = False
    solver: Any = None
    verbose: bool = False
    executor: Executor | None = None
    threads: int | None = None
    out_of_sample: bool = False
    prove: bool = True
    canon_backend: str | None = None
    ignore_dpp: bool = False
    enforce_dpp: bool = False
    solvers: tuple[Choice, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.time_limit is not None:
            require_number("time_limit", self.time_limit, "a positive number of seconds, or None", lambda x: x > 0)
            if self.time_limit == float("inf"):
                object.__setattr__(self, "time_limit", None)
        require_number("gap", self.gap, "a fraction of 0 or more, such as 0.01 for 1%", lambda x: 0 <= x < float("inf"))
        if self.restarts is not None:
            require_count("restarts", self.restarts)
        if self.threads is not None:
            require_count("threads", self.threads)
        require_count("seed", self.seed, least=0)
        require_executor(self.executor)
        for name in ("out_of_sample", "prove"):
            require_switch(name, getattr(self, name))
        if self.canon_backend not in (None, *_BACKENDS):
            raise unknown("canon_backend", self.canon_backend, _BACKENDS)
        if self.ignore_dpp and self.enforce_dpp:
            raise OptionError("ignore_dpp and enforce_dpp contradict each other. Pass one of them.")


def require_number(name: str, value: Any, wanted: str, valid: Callable[[Any], bool]) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not valid(value):
        raise OptionError(f"{name} must be {wanted}, not {value!r}.")


def require_switch(name: str, value: Any) -> None:
    if value not in (True, False):
        raise OptionError(f"{name} must be True or False, not {value!r}.")


def require_count(name: str, value: Any, least: int = 1) -> None:
    require_number(
        name, value, f"a whole number, {least} or more", lambda x: isinstance(x, numbers.Integral) and int(x) >= least
    )


def require_executor(executor: Any) -> None:
    if executor is not None and not hasattr(executor, "submit"):
        raise OptionError(f"executor must be a concurrent.futures.Executor, not {executor!r}.")
