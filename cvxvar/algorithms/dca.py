"""Wozabal's hybrid difference-of-convex algorithm, for VaR and for any other difference-of-convex term."""

import numpy as np

from ..heuristics.dca.descent import Descent, Schedule
from ..heuristics.dca.starts import centre_of, inwards
from ..heuristics.starts import begin, cvar_start, random_point
from ..heuristics.table import improve
from ..model.model import Model
from ..numerics.arrays import Array
from ..numerics.tolerances import PENALTY
from ..runtime.options import require_count, require_number
from ..runtime.run import Run
from ..terms.reverse_convex import ReverseConvex

_FIRM_PENALTY = 100.0  # under which a start goes for feasibility first
_DEFAULT_STARTS = 4  # where there are reverse convex terms, whose local optima differ most


def dca(
    model: Model,
    run: Run,
    *,
    hybrid: bool = Schedule.hybrid,
    max_vertices: int = Schedule.max_vertices,
    max_iterations: int = Schedule.max_iterations,
    penalty: float = Schedule.penalty,
    growth: float = Schedule.growth,
) -> None:
    """Linearise the concave parts and solve, under an exact `penalty` that rises by `growth` while a level is missed.

    With `hybrid`, a stall at a kink is followed by trying up to `max_vertices` vertices of the subdifferential.
    """
    require_count("max_vertices", max_vertices)
    require_count("max_iterations", max_iterations)
    require_number("penalty", penalty, "a positive number", lambda x: 0 < x < np.inf)
    require_number("growth", growth, "a number above 1", lambda x: 1 < x < np.inf)
    model.require("dca", ReverseConvex)
    begin(model, run)
    schedule = Schedule(bool(hybrid), max_vertices, max_iterations, penalty, growth)
    _from_starts(model, run, schedule)
    if model.only_tails and run.best is not None and not run.best.feasible:
        run.note("DCA found no feasible point by itself, so it was started again from the default search.")
        run.starts = [run.best.z]
        improve(model, run)
        Descent(model, run, schedule).descend(run.best.z, PENALTY)


def _from_starts(model: Model, run: Run, schedule: Schedule) -> None:
    """The suggested starts first, then the CVaR portfolio where there are only tail terms, then random points."""
    centre = None if model.only_tails else centre_of(model, run)
    method = Descent(model, run, schedule, centre)
    starts = (run.options.restarts or (1 if centre is None else _DEFAULT_STARTS)) - len(run.starts)

    def descend(z: Array, band: float = 0.0) -> None:
        """A low penalty lets the objective pull every start into one corner, from which no level can be reached."""
        if method.descend(z, schedule.penalty, band).value == np.inf:
            method.descend(z, _FIRM_PENALTY, band)

    for z in run.starts:
        descend(z)
    if centre is None:
        z, starts = cvar_start(model, run), starts - 1
        if starts >= 0:
            method.descend(z, max(schedule.penalty, 1.0), band=0.5)
    for _ in range(starts):
        z = random_point(model, run)
        descend(z if centre is None else inwards(z, centre), band=0.3 if method.convexifier.differences else 0.0)
