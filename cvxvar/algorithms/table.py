"""The algorithms by name, and how one is run."""

import inspect
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Any

from ..errors import unknown
from ..layers.fractional import over_ratio
from ..layers.strict import over_margins
from ..model.model import Model
from ..options import solvers
from ..options.options import Options
from ..parallel.cores import solving
from ..steps.run import Outgrown, Run, Settled
from ..steps.starts import begin
from ..subproblems.backend import OutOfTime, SolverFailure
from .auto import auto, glance, light
from .bnb import bnb
from .conical import conical
from .cvar import cvar
from .dca import dca
from .exchange import exchange
from .gncp import gncp
from .larsen import larsen
from .out_of_sample import out_of_sample
from .smooth import smooth

ALGORITHMS: dict[str, Callable[..., None]] = {
    method.__name__: method for method in (auto, dca, gncp, bnb, conical, larsen, smooth, cvar, exchange)
}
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
        owners = [repr(name) for name, method in ALGORITHMS.items() if keyword in _settings_of(method)]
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
    try:
        with solving():
            if not run.margins:
                _apply(method, run)
            elif method in (auto, light, glance, bnb, conical):
                search = partial(_apply, auto if method in (bnb, conical) else method)
                over_margins(run, search, partial(_apply, _relaxation if run.options.out_of_sample else method))
            else:
                over_margins(run, partial(_apply, method), partial(_apply, _relaxation))
    except (Settled, Outgrown):
        pass
    except OutOfTime:
        limit = run.options.time_limit
        run.stopped = f"Stopped at the time limit of {f'{limit:g} s' if limit else 'the named solver'}."
    except KeyboardInterrupt:
        run.stopped, run.interrupted = "Interrupted by Ctrl-C; this is the best so far.", True
    except SolverFailure as failure:
        run.stopped = f"Stopped early because a solver failed: {failure}."


def _apply(method: Callable[..., None], run: Run) -> None:
    settings = {name: value for name, value in run.options.settings.items() if name in _settings_of(method)}
    algorithm = partial(method, **settings)
    unseen = partial(out_of_sample, algorithm=algorithm) if run.options.out_of_sample else None
    if run.model.divisor is None:
        (unseen or algorithm)(run.model, run)
    else:
        over_ratio(run.model, run, algorithm, unseen)


def _relaxation(model: Model, run: Run) -> None:
    begin(model, run)


def _function(algorithm: str | Callable[..., None]) -> Callable[..., None]:
    return ALGORITHMS[algorithm] if isinstance(algorithm, str) else algorithm


def _settings_of(method: Callable[..., None]) -> list[str]:
    return list(inspect.signature(method).parameters)[2:]
