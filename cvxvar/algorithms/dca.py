"""Wozabal's hybrid difference-of-convex algorithm, for VaR and for any other difference-of-convex term."""

import numpy as np

from ..dc.descent import DifferenceOfConvex, Schedule, descend_from_starts
from ..layers.dispatch import improve
from ..model.curves import Curve
from ..model.model import Model
from ..model.robust import AtomsTail, RobustVar
from ..model.terms import Share
from ..options.options import require_count, require_number
from ..steps.run import Run
from ..steps.starts import begin, refuse
from ..subproblems.restriction import PENALTY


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
    refuse(model, "dca", Share, RobustVar, AtomsTail)
    begin(model, run)
    schedule = Schedule(bool(hybrid), max_vertices, max_iterations, penalty, growth)
    descend_from_starts(model, run, schedule)
    if not model.of(Curve) and run.best is not None and not run.best.feasible:
        run.note("DCA found no feasible point by itself, so it was started again from the default search.")
        run.starts = [run.best.z]
        improve(model, run)
        DifferenceOfConvex(model, run, schedule).descend(run.best.z, penalty=PENALTY)
