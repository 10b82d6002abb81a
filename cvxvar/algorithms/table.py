"""The algorithms by name, and how one is run."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from ..bounds.table import decide
from ..errors import unknown
from ..heuristics.starts import begin
from ..model.model import Model
from ..runtime import solvers
from ..runtime.context import OutOfTime, SolverFailure
from ..runtime.cores import solving
from ..runtime.options import Options
from ..runtime.progress import showing
from ..runtime.run import Outgrown, Run, Settled
from .auto import auto
from .ratios import over_ratio
from .strict import over_margins

# Each is the function of that name in the module of that name, which is imported when it is asked for.
ALGORITHMS = "auto", "dca", "gncp", "bnb", "conical", "larsen", "smooth", "cvar", "exchange"
_PROVING = "auto", "light", "bnb", "conical"
_LOCAL = "dca", "gncp", "larsen", "smooth", "cvar"
_RULING_OUT = 300  # work to show that a local method found no point because there is none: more shows it more often
_COMMON = [field.name for field in fields(Options) if field.name not in ("settings", "solvers")]


def checked_options(keywords: dict[str, Any]) -> Options:
    """An algorithm's own settings are the parameters of its function after the model and the run."""
    algorithm = keywords.get("algorithm", "auto")
    if not callable(algorithm) and not (isinstance(algorithm, str) and algorithm in ALGORITHMS):
        raise unknown("algorithm", algorithm, ALGORITHMS)
    own = _settings_of(_function(algorithm))
    ours = [*_COMMON, *own, *solvers.KEYWORDS]
    extra = {keyword: value for keyword, value in keywords.items() if keyword not in ours}
    named = keywords.get("solver") is not None or keywords.get("solver_path") is not None
    for keyword in extra:
        owners = [repr(name) for name in ALGORITHMS if keyword in _settings_of(_function(name))]
        if owners or not named:
            error = unknown("option", keyword, ours)
            whose = (
                f"It is a setting of algorithm={' or '.join(owners)}." if owners else "A solver's options need solver=."
            )
            raise type(error)(f"{error} {whose}")
    choices = solvers.chosen(keywords, extra, ours)
    common = {keyword: value for keyword, value in keywords.items() if keyword in _COMMON}
    common["solver"] = choices[0].solver if choices and not choices[0].built_in else None
    settings = {keyword: value for keyword, value in keywords.items() if keyword in own and keyword not in _COMMON}
    return Options(**common, solvers=choices, settings=settings)


def name_of(options: Options) -> str:
    algorithm = options.algorithm
    return algorithm if isinstance(algorithm, str) else getattr(algorithm, "__name__", type(algorithm).__name__)


def execute(run: Run, method: Callable[..., None] | None = None) -> None:
    """Run the chosen algorithm, or this one, until it ends, runs out of time or is interrupted."""
    method = method or _function(run.options.algorithm)
    name = method.__name__ if str(getattr(method, "__module__", "")).startswith(f"{__package__}.") else ""
    try:
        with solving(), showing(run):
            if run.margins:
                proving = name in _PROVING and not run.options.out_of_sample
                search = auto if name in ("bnb", "conical") else method
                over_margins(run, partial(_apply, search), partial(_apply, method if proving else _relaxation))
            else:
                _apply(method, run)
                if name in _LOCAL and run.value == np.inf and run.model.divisor is None:
                    _rule_out(run.model, run)
    except (Settled, Outgrown):
        pass
    except OutOfTime:
        limit = run.options.time_limit
        run.stopped = f"Stopped at the time limit of {f'{limit:g} s' if limit else 'the named solver'}"
    except KeyboardInterrupt:
        run.stopped, run.interrupted = "Interrupted by Ctrl-C", True
    except SolverFailure as failure:
        run.stopped = f"Stopped because a solver failed ({failure})"


def _apply(method: Callable[..., None], run: Run) -> None:
    settings = {name: value for name, value in run.options.settings.items() if name in _settings_of(method)}
    algorithm = partial(method, **settings)
    unseen = None
    if run.options.out_of_sample:
        from .out_of_sample.fit import out_of_sample  # late, as most solves do not need it

        unseen = partial(out_of_sample, algorithm=algorithm)
    if run.model.divisor is None:
        (unseen or algorithm)(run.model, run)
    else:
        over_ratio(run.model, run, algorithm, unseen)


def _rule_out(model: Model, run: Run) -> None:
    """A point that this finds is not the method's own, so it is not offered."""
    with run.context.work.within(_RULING_OUT), suppress(SolverFailure), run.branch(model, restriction=False) as child:
        child.on_bound = run.prove
        child.prove(decide(model, child, np.inf).bound)


def _relaxation(model: Model, run: Run) -> None:
    begin(model, run)


def _function(algorithm: str | Callable[..., None]) -> Callable[..., None]:
    return getattr(import_module(f".{algorithm}", __package__), algorithm) if isinstance(algorithm, str) else algorithm


def _settings_of(method: Callable[..., None]) -> list[str]:
    return list(inspect.signature(method).parameters)[2:]
