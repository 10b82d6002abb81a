"""The default schedule: a short search and a proof where one is in reach, and else the whole search and a bound."""

import numpy as np

from ..model.model import Model
from ..runtime.run import Run
from .scheduler import Scheduler
from .targets import POSSIBLE

# Work is in units of about a millisecond, and `leaves` is the rough size of a proof.
_TINY = 100  # leaves up to which a proof needs only a first point: more spare the search, and restart more proofs
_PROMISING = 1e12  # leaves up to which the proof comes before the whole search: more waste a try on more models
_BRANCHING = 1e30  # leaves up to which a little branching raises the bound, with the same trade
_HOPELESS = 1e80  # leaves from which not even a time limit is spent on a bound
_REACH = 2e6  # entries of the scenarios, likewise
_SHORT = 0.2  # of the search, before a proof or for a point of a frontier: more finds basins that those would have to
_TRY = 600  # work for that proof: more proves more, and delays the search where it does not
_MILP = 12_000  # work for a MILP that is the search as well as the proof, with the same trade
_SMALL_MILP = 4000, 8000  # work for a small model's MILP, and for a second try if it gains, with the same trade
_TO_FINISH = 4000  # work for a later proof that is expected to end, with the same trade
_MODEST = 40, 700  # the least and the most work for a bound that is no proof: more tighten it a little


def auto(model: Model, run: Run) -> None:
    """Proves what a second or two can prove. A time limit is spent on both the point and the bound."""
    scheduler = Scheduler(model, run)
    proving = run.options.prove and _entries(model) <= _REACH and scheduler.leaves <= _HOPELESS
    if scheduler.searches_by_milp:
        scheduler.search(_SHORT if run.options.restarts is None else 1.0)
        scheduler.prove(_MILP)
    else:
        _search_and_bound(scheduler, proving)
    if run.options.time_limit is not None:
        scheduler.fill_time(proving or scheduler.searches_by_milp)


def _entries(model: Model) -> int:
    return sum(len(tail.probs) * len(tail.outcomes.columns) for tail in model.tails if not tail.only_offsets_vary)


def _search_and_bound(scheduler: Scheduler, proving: bool) -> None:
    run, model = scheduler.run, scheduler.model
    small = run.options.prove and run.options.restarts is None and _small_milp(scheduler)
    tried = small or (proving and run.options.restarts is None and _short_proof(scheduler))
    scheduler.search()
    if proving and not tried and scheduler.leaves <= _PROMISING:
        scheduler.prove(_TRY)
    if proving and (run.partial_bounds or run.value == np.inf):
        size = sum(tail.most_dropped * len(tail.outcomes.columns) for tail in model.tails)
        work = float(np.clip(size / 3.5, *_MODEST))
        if scheduler.leaves <= (_BRANCHING if scheduler.bisect(work) else POSSIBLE):
            scheduler.raise_bound(work, _TO_FINISH if scheduler.leaves <= POSSIBLE else 0.0)


def light(model: Model, run: Run) -> None:
    """For one of many similar problems that will share what they find."""
    scheduler = Scheduler(model, run)
    if not (run.options.prove and _short_proof(scheduler)) or run.value == np.inf:
        scheduler.search(_SHORT)


def _short_proof(scheduler: Scheduler) -> bool:
    """Returns whether one was tried."""
    if (leaves := scheduler.leaves) > _PROMISING:
        return False
    if leaves <= _TINY and scheduler.model.only_tails:
        scheduler.first_point()
    if scheduler.run.value == np.inf or leaves > _TINY:
        scheduler.search(_SHORT)
    scheduler.prove(_TRY)
    return True


def _small_milp(scheduler: Scheduler) -> bool:
    """Returns whether one was tried at length. Where no big-M follows without a point, the search gives one."""
    if not scheduler.suits_milp:
        return False
    model, work = scheduler.model, scheduler.work
    if model.only_tails and not model.core.integer.any():
        scheduler.search(_SHORT)
    began = work.done
    if scheduler.prove_by_milp(_SMALL_MILP[0]):
        scheduler.search(_SHORT)
        began = work.done
        scheduler.prove_by_milp(_SMALL_MILP[1])
    return work.done - began > _TRY
