"""The default search on a model of which the kernels would see only a part."""

from dataclasses import replace

import numpy as np

from ...convex.cold_start import with_integers_at
from ...convex.solve import solve_convex
from ...convex.subproblem import Subproblem
from ...model.model import Model
from ...numerics.arrays import Array
from ...numerics.tolerances import PENALTY
from ...runtime.run import Run
from ..dense.blocks import blocks_of
from ..dense.pieces import is_listed_whole
from ..heuristic import LIGHT, ROUNDS, Heuristic, Improve
from ..starts import cvar_start, finish
from .exchanges import Exchanges

_DENSE = 3e6  # equalities that define no column, times columns, up to which the kernels' dense basis is affordable
_TERMS, _FILL = 8, 20  # terms, and directions per column of one, from which dense rows would be nearly all fill
_WORK = 6000  # for the exchanges: more refine, at a falling rate
_PATIENCE = 40  # moves without a gain, beside as many as the last gain took, after which they end
_NODES = 1  # for the MILP of one dropped set, whose root finds most: more leave less for other sets


def exchange(model: Model, run: Run, starts: list[Array | None], share: float) -> Exchanges:
    """On a continuous model. A start of None has no scenario dropped."""
    search, work, last = Exchanges(model, run, starts[0]), run.context.work, 0
    for z in starts:
        search.start(z)
    end = work.done + share * _WORK * (1 if run.options.restarts is None else run.options.restarts / 64)
    for done, gained in enumerate(search.moves()):
        last = done if gained else last
        if work.done >= end or done >= 2 * last + share * _PATIENCE:
            break
    return search


def _search(model: Model, run: Run, share: float, improve: Improve) -> None:
    relaxed = model.derived(model.core.relaxed())
    starts: list[Array | None] = [*run.starts, *run.neighbours[:2]]
    if run.value == np.inf or not starts:
        free = solve_convex(relaxed.relaxation(), run.context)
        starts += [free.z, None] if free.found else [None]
    if model.core.integer.any():
        _alternate(model, run, _continuous(relaxed, run, starts, share * LIGHT), share)
    else:
        exchange(model, run, starts, share)
    if run.value == np.inf and not model.core.integer.any():
        finish(model, run, cvar_start(model, run))


def _continuous(model: Model, run: Run, starts: list[Array | None], share: float) -> Array | None:
    """The best point of exchanges on a model that is not the run's."""
    with run.branch(model, restriction=False) as child:
        exchange(model, child, starts, share)
    return child.near


def _alternate(model: Model, run: Run, z: Array | None, share: float) -> None:
    """Between a MILP for the integers, with the dropped scenarios fixed, and exchanges with the integers fixed."""
    core, elastic, start = model.core, model.elastic(PENALTY), run.near if run.value < np.inf else None
    for _ in range(max(round(share * ROUNDS), 1)):
        if z is None:
            return
        context, before = replace(run.context.within(0.6), nodes=_NODES, rough=True), run.value
        subproblem = Subproblem(elastic, context, z)
        subproblem.begin_at(start)
        solution = subproblem.solve([tail.worst(tail.outcomes.values(z)) for tail in model.tails], z)
        if not solution.found:
            return
        z = core.rounded(solution.z[: core.size])
        run.offer(z)
        fixed = model.derived(with_integers_at(core, z[core.integer]))
        if (z := _continuous(fixed, run, [z], share * LIGHT)) is not None:
            run.offer(start := z)
        if run.value >= before - 1e-4 * abs(run.value):
            return


def refine(model: Model, run: Run, z: Array) -> None:
    """With the integers as they are."""
    core = model.core
    fixed = model.derived(with_integers_at(core, np.round(z[core.integer])))
    if (better := _continuous(fixed, run, [z], LIGHT / 2)) is not None:
        run.offer(better)


def _applies(model: Model) -> bool:
    """To large joint events of right-hand sides, to many short terms that rows tie, and to very many equalities."""
    if not model.only_tails or not (tails := model.tails):
        return False
    core, widest = model.core, max(len(tail.outcomes.columns) for tail in tails)
    unlisted = any(tail.only_offsets_vary and not is_listed_whole(tail.outcomes) for tail in tails)
    equalities = int(np.count_nonzero(core.rows.lower >= core.rows.upper))
    short = len(tails) >= _TERMS and _FILL * widest < core.size - equalities and len(blocks_of(model)) == 1
    return unlisted or short or (equalities - len(core.defined)) * core.size > _DENSE


SPARSE = Heuristic("sparse search", _applies, _search, refine)
