"""The default search on a model with difference-of-convex terms."""

from dataclasses import replace

from ..model.curves import Curve
from ..model.model import Model
from ..run import Run
from ..steps.nesting import LIGHT, ROUNDS, Improve, below
from ..subproblems.restriction import PENALTY
from .convexify import Convexifier
from .descent import DifferenceOfConvex, Schedule, descend_from_starts


def over_curves(model: Model, run: Run, share: float, improve: Improve) -> None:
    """DCA, and then the search for the other terms with the curves held under their tangents."""
    descend_from_starts(model, run, Schedule())
    curves = Convexifier(
        Model(model.core, tuple(replace(curve, soft=False) for curve in model.of(Curve)), model.decisions)
    )
    for _ in range(0 if model.but(without=(Curve,)).convex else ROUNDS):
        best = run.best
        if best is None or (rows := curves.rows(best.z)) is None:
            return
        below(improve, model.but(model.core.with_rows(rows), without=(Curve,)), run, [best.z], share * LIGHT)
        if run.best is best:
            return
        assert run.best is not None
        DifferenceOfConvex(model, run, Schedule()).descend(run.best.z, penalty=PENALTY)
