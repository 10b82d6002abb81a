"""The default search on a model with smoothed terms."""

from dataclasses import replace

import numpy as np

from ..convex.solve import solve_convex
from ..model.model import Model
from ..numerics import tolerances
from ..numerics.arrays import Array
from ..numerics.tolerances import PENALTY
from ..runtime.run import Run
from ..terms.smoothed import Smoothed
from .heuristic import LIGHT, ROUNDS, Heuristic, Improve, search_related
from .sqp import EXACT, ROUGH, Iterate, Newton
from .starts import smooth_starts

_NARROWING = 0.45  # of the smoothing, from one stage to the next: nearer 1 follows the optimum better, in more stages
_ROUGH_BELOW = 0.35  # a smoothing under which there are many local optima, so that the sample's own search helps
_FLAT = 1e-5  # a scaled spread that is a solver's zero
_PROPOSALS = 4  # points of that search that are descended from, with the trade of time against a missed basin
_NODES = 150  # for choosing integers on a quadratic model, with the same trade


def _search(model: Model, run: Run, share: float, improve: Improve) -> None:
    """Newton's method from wide kernels to the given ones, and from what the search finds without smoothing."""
    terms, relaxed = model.of(Smoothed), model.derived(model.core.relaxed())
    found = [descended(relaxed, run, narrowed(relaxed, run, z)) for z in smooth_starts(model, run)]
    if not is_smooth(model):
        found = [alternate(model, run, _best(found), share, improve)]
    # A point without variance is a kink, which Newton's method may not leave.
    rough = any(term.smoothing < _ROUGH_BELOW or term.outcomes.values(_best(found).z).std() < _FLAT for term in terms)
    if rough or run.value == np.inf or not is_smooth(model) or any(term.threshold is not None for term in terms):
        sample = model.derived(without=terms, adding=[term.nominal() for term in terms])
        points = search_related(improve, sample, run, run.starts, share if rough else share * LIGHT, restriction=False)
        found += [descended(model, run, z) for z in points[:_PROPOSALS]]
        if not is_smooth(model) and _best(found) is not found[0]:
            alternate(model, run, _best(found), share, improve)


def is_smooth(model: Model) -> bool:
    """Whether nothing but the smoothed terms keeps it from being convex."""
    return not model.core.integer.any() and model.derived(without=model.of(Smoothed)).convex


def narrowed(model: Model, run: Run, z: Array) -> Array:
    """Follow the optimum from wide kernels until they are nearly the model's own."""
    width, terms = _NARROWING**0.3, model.of(Smoothed)
    while width * _NARROWING**0.5 > max(min(term.smoothing for term in terms), 0.005):
        wider = tuple(replace(term, smoothing=max(term.smoothing, width)) for term in terms)
        newton = Newton(model.derived(without=terms, adding=wider), run.context)
        end = newton.descend(z, ROUGH).z
        z = end if newton.ray is None else z
        width *= _NARROWING
    return z


def descended(model: Model, run: Run, z: Array, tolerance: float = EXACT) -> Iterate:
    newton = Newton(model, run.context)
    point = newton.descend(z, tolerance, run.offer)
    if newton.ray is not None:
        run.prove_unbounded(lambda: newton.ray)
    return point


def alternate(
    model: Model, run: Run, point: Iterate, share: float, improve: Improve, tolerance: float = EXACT
) -> Iterate:
    """Choose the integers and the other terms' scenarios on a quadratic model, descend with those, and repeat."""
    newton, best = Newton(model.derived(model.core.relaxed()), run.context), None
    point = newton.descend(point.z, ROUGH)  # for the multipliers
    for _ in range(ROUNDS):
        local = Newton(model, run.context, newton.weights).local_model(point)
        if local.convex:
            solution = solve_convex(local, replace(run.context, nodes=_NODES))
            proposals = [solution.z] if solution.found else []
        else:
            proposals = search_related(improve, local, run, [point.z], share * LIGHT, restriction=False)
        if not proposals:
            break
        point = descended(model, run, proposals[0], tolerance)
        if best is not None and _merit(point) > _merit(best) - max(tolerance, tolerances.CORE):
            break
        best = point
    return best or point._replace(value=np.inf)


def _merit(point: Iterate) -> float:
    return point.value + PENALTY * float(np.maximum(point.missed - ROUGH, 0).sum())


def _best(points: list[Iterate]) -> Iterate:
    return min(points, key=_merit)


SMOOTHED = Heuristic("Newton's method", lambda model: bool(model.of(Smoothed)), _search, descended)
