"""The default search on a model whose scenarios have variables of their own: it searches Benders' master."""

from dataclasses import replace

import numpy as np

from ..convex.benders import Recourse
from ..model.model import Model
from ..model.stages import stages_of
from ..numerics.arrays import Array
from ..runtime.run import Run
from .heuristic import LIGHT, Heuristic, Improve, search_related
from .sparse.search import SPARSE

_SEARCHES = 8  # of the master, at most, each after the cuts at the last one's points: more let them settle
_POINTS = 4  # of each search that get cuts: more teach the master of other basins, at an LP each
_NODES = 30  # for a MILP on the master, which only has to give a first point


def _search(model: Model, run: Run, share: float, improve: Improve) -> list[Array] | None:
    stages, integer = stages_of(model), model.core.integer
    assert stages is not None
    recourse = Recourse(model, stages, replace(run.context, nodes=_NODES, rough=bool(integer.any())))

    def descend(z: Array, integers: bool = False) -> Array:
        point = z
        for point in recourse.descend(z, integers):
            if run.offer(point).feasible and integers:
                break
        return point

    z = descend(run.starts[0] if run.starts else np.zeros(model.core.size))
    if integer.any():  # the MILP of `bounds/benders.py` goes on from any point
        descend(np.where(integer, np.ceil(z - 1e-6), z), integers=True)
    for done in range(0 if integer.any() else _SEARCHES):
        best, z = run.best, z if run.value == np.inf or run.best is None else run.best.z
        points = search_related(improve, recourse.master(z), run, [z], share * (1 if done else LIGHT), False)
        learnt = [recourse.complete(point)[1] for point in points[:_POINTS]]
        for point in points[:1]:
            descend(point)
        if done and run.best is best and not any(learnt[:1]):
            break
    return None if run.value < np.inf else SPARSE.search(model, run, share, improve)


def _refine(model: Model, run: Run, z: Array) -> None:
    if not run.offer(z).feasible:
        SPARSE.refine(model, run, z)


RECOURSE = Heuristic("Benders cuts", lambda model: stages_of(model) is not None, _search, _refine)
