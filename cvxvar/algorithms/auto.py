"""The default: search, a little proof, and with a time limit as much of both as fits."""

import time
from functools import partial

import numpy as np

from ..layers.dispatch import improve, keep_improving, refine
from ..model.model import Model
from ..proofs.decision import SMALL, provable, tree_size
from ..proofs.milp import only_mixing
from ..proofs.secants import Secants, directions_of
from ..proofs.targets import prove_within, raise_bound
from ..steps.run import Run
from ..steps.starts import begin, cvar_start
from ..subproblems.routing import is_warm

_PROOF_WORK = 2500  # warm subproblems that a small problem may spend on its proof; a fifth as many cold ones
_SEARCH_SHARE = 0.3  # of a time limit, before the bound gets its turn
_LIGHT = 0.2  # of the search, for one point of a frontier: more finds basins that no neighbour has
_DIRECTIONS = 6, 40  # concave ones, up to which a proof is tried unasked, and with a time limit: more seldom end
_SECANT_NODES = 400  # for the first of those: more prove more, and cost each model that they do not
_HOPELESS = 1e13  # a tree size from which a proof takes more than minutes
_REPEATS, _REPEATS_SHARE = 8, 0.07  # searches then, and their share of a time limit: more say more, and delay the bound
_REACH = 2e6  # scenario entries beyond which branching cannot move the bound


def auto(model: Model, run: Run) -> None:
    """Small problems come back proven. Without a time limit, the work depends only on the problem and the seed."""
    _search_and_prove(model, run, 1.0)


def light(model: Model, run: Run) -> None:
    """The same with less search, for one of many similar problems that will share what they find."""
    _search_and_prove(model, run, _LIGHT)


def glance(model: Model, run: Run) -> None:
    """The least search, for a rough value."""
    with run.without_time_limit():
        _search_and_prove(model, run, 0.0)


def _search_and_prove(model: Model, run: Run, share: float) -> None:
    near = begin(model, run)
    if not run.options.prove:
        improve(model, run, share)
        return search_until(model, run, 1.0)
    if (directions := directions_of(model)) is not None:
        improve(model, run, share)
        if directions <= _DIRECTIONS[0]:
            branch_on_secants(model, run, _SECANT_NODES)
        if directions <= _DIRECTIONS[1] and run.options.time_limit is not None:
            search_until(model, run, _SEARCH_SHARE)
            branch_on_secants(model, run, np.inf)
        search_until(model, run, 1.0)
        return
    work = _PROOF_WORK if is_warm(model.core, run.context) else _PROOF_WORK // 5
    small = provable(model) and tree_size(model, near) <= SMALL
    if small:
        improve(model, run, 0.25)
        prove_within(model, run, work)
    elif provable(model) and only_mixing(model):  # its MILP is tight, and needs only a first point
        cvar_start(model, run)
        prove_within(model, run, work // 10)
    improve(model, run, share)
    within_reach = (
        provable(model) and sum(len(tail.probs) * len(tail.outcomes.columns) for tail in model.tails) <= _REACH
    )
    if within_reach and not small:
        if tree_size(model, None if run.best is None else run.best.z) <= SMALL:
            prove_within(model, run, work // 10)
        elif run.best is None or not run.best.feasible:  # a floor far out of reach is easily shown to be
            prove_within(model, run, work // 25)
    if within_reach and run.options.time_limit is not None:
        search_again(model, run)
        search_until(model, run, _SEARCH_SHARE)
        raise_bound(model, run)
    search_until(model, run, 1.0)


def branch_on_secants(model: Model, run: Run, nodes: float) -> bool:
    """Returns whether the directions to branch on are bounded."""
    run.check()
    bounded = Secants(model, run).prove(nodes, partial(refine, model, run))
    run.check()
    return bounded


def search_again(model: Model, run: Run) -> None:
    """Where no proof is to be expected, repeat the search from nothing, which shows how reliable it is."""
    if run.best is None or not run.best.feasible or tree_size(model, run.best.z) < _HOPELESS:
        return
    run.searches, began = [run.value], time.monotonic()
    while len(run.searches) < _REPEATS:
        spent = time.monotonic() - began
        if spent + began - run.began > _REPEATS_SHARE * (run.options.time_limit or np.inf):
            return
        with run.branch(model, restriction=True) as child:
            improve(model, child)
        run.searches.append(child.value)


def search_until(model: Model, run: Run, share: float) -> None:
    """Search on until this share of the time limit has passed, if there is one."""
    if run.options.time_limit is not None:
        for _ in keep_improving(model, run):
            run.check()
            if time.monotonic() >= run.began + share * run.options.time_limit:
                break
        run.check()
