"""A target by MILPs on Benders' master, for integers in the first stage. Each point that they pass gets its cuts."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..convex.benders import Recourse
from ..convex.highs import Highs
from ..model.model import Model
from ..model.stages import stages_of
from ..numerics import tolerances
from ..numerics.arrays import padded
from ..runtime.context import OutOfWork
from ..runtime.run import Run
from .big_m import shortfalls
from .bound import Bound, Decide, Verdict
from .milp import LARGEST_M, LEAN, MOST_NODES, formulated, is_linear, is_named, verdict_of
from .narrowing import narrowed

_FIRST_CUTS = 0.4  # of the work, at most, for the cuts before any MILP: more make fewer MILPs, and leave less for them
_SHARE = 0.7  # of the work and the time that are left, for one MILP: more finish it, and leave less for its cuts


def _decide(model: Model, run: Run, target: float, decide: Decide) -> Verdict | None:
    """It goes on to the best point, as the cuts are lost when it returns."""
    stages, context, best = stages_of(model), replace(run.context, solver=None), Verdict()
    assert stages is not None
    recourse = Recourse(model, stages, context)
    with context.work.within(_FIRST_CUTS * context.work.left):
        for z in [run.near_in(model), None]:
            for _ in recourse.descend(padded(np.zeros(0) if z is None else z[: model.core.size], model.core.size)):
                pass
    with suppress(OutOfWork):
        while best.bound < target:
            master = recourse.master()
            if (core := narrowed(master, context, target)) is None:
                return best._replace(bound=target)
            depths = {id(tail): shortfalls(tail, core, None) for tail in master.tails}
            if any(depth.max() > LARGEST_M for depth in depths.values()):
                return None if best.z is None else best
            milp = formulated(master, core, depths, None)[0]
            solver = Highs(milp, context.within(_SHARE), target == np.inf, **LEAN, mip_improving_solution_save=True)
            nodes = min(_SHARE * context.work.left / solver.node_work + 1, MOST_NODES)
            if (verdict := verdict_of(solver.solve(int(nodes)), model.core.size, target)) is None:
                return None if best.z is None else best
            best, progress = best._replace(bound=max(best.bound, verdict.bound)), False
            for z in solver.incumbents():
                z, learnt = recourse.complete(model.core.rounded(z[: model.core.size]))
                point = None if z is None else model.assess(z)
                if point is not None and point.feasible and point.value < target + tolerances.OBJECTIVE:
                    best, target = best._replace(z=point.z), run.objective.target(point.value, run.options.gap)
                    run.offer(point.z)
                    learnt = True
                progress |= learnt
            if not progress:
                break
    return best._replace(bound=min(best.bound, target))


def _applies(model: Model, run: Run) -> bool:
    mixed = bool(model.core.integer.any()) and is_linear(model) and not is_named(model, run)
    return mixed and stages_of(model) is not None


BENDERS = Bound("Benders MILP", _applies, _decide, lambda model, z: 1.0, steady=True)
