"""The conical branch-and-bound of chapter 2 of Wozabal's thesis."""

import heapq
from itertools import count, permutations
from typing import NamedTuple

import numpy as np

from ..errors import ModelError
from ..model.curves import Curve
from ..model.model import Model, Point
from ..model.robust import AtomsTail, RobustVar
from ..model.terms import Share, Tail
from ..numerics import tolerances
from ..numerics.arrays import Array
from ..options.options import require_count
from ..proofs.cones import ConeSpace
from ..steps.run import Run
from ..steps.starts import begin, cvar_start, finish, refuse
from ..subproblems.backend import SolverFailure, Status

MAX_ASSETS = 10
_MAX_CONES = 1_000_000  # open at once, which bounds the memory
_OFF_CENTRE = 0.3  # the most that the omega ray's weights may differ from equal ones, in squared distance
_STALLS = 2  # omega splits in a row that do not raise a cone's bound, before bisection takes over
_SHIFTS = 0.25 * 0.5 ** np.arange(15)  # the thesis's weight shifts, from 0.25 down to 1e-5


class _Node(NamedTuple):
    bound: float
    order: int
    cone: Array
    generation: int
    stalls: int


def conical(model: Model, run: Run, *, bisect_every: int = 2) -> None:
    """Partition the weights into cones, bound each by an LP, and split the one with the best bound.

    Splits follow the omega rule, except in each `bisect_every`-th generation, for a ray far off centre, and on a stall.
    """
    require_count("bisect_every", bisect_every)
    tail = _the_tail(model)
    begin(model, run)
    assert tail is not None
    space, order = ConeSpace(model, tail, run.context), count()
    for z in [*run.starts, cvar_start(model, run)]:
        _improve(model, run, tail, z)
    queue, closed, visits = list[_Node](), np.inf, 0
    parent, cones = _Node(run.bound, next(order), space.root, 0, 0), [space.root]
    while True:
        for cone in cones:
            solution = space.bound(cone, run.target)
            if solution.status is Status.FAILED:
                raise SolverFailure("the bound of a cone could not be computed")
            bound = max(solution.bound, parent.bound)
            if solution.found:
                visits += 1
                if model.assess(solution.z).value < run.value and (visits < 20 or visits % 50 == 0):
                    _improve(model, run, tail, solution.z)
                elif (point := model.assess(solution.z)).feasible and point.beats(run.best):
                    run.offer(point.z)
            if bound >= run.target:
                closed = min(closed, bound)
            else:
                stalls = parent.stalls + 1 if bound <= parent.bound + tolerances.OBJECTIVE and len(cones) > 2 else 0
                heapq.heappush(queue, _Node(bound, next(order), cone, parent.generation + 1, stalls))
        run.prove(min(queue[0].bound if queue else np.inf, closed))
        run.check()
        if len(queue) > _MAX_CONES:
            run.note(f'The search stopped at {_MAX_CONES:,} open cones. Ask for a wider gap, or use algorithm="bnb".')
            return
        parent = heapq.heappop(queue)
        cones = _split(space, parent, bisect_every)


def _the_tail(model: Model) -> Tail | None:
    refuse(model, "conical", Curve, Share, RobustVar, AtomsTail)
    if model.convex:
        return None
    tail, *others = (tail for tail in model.tails if not tail.convex)
    if others or not tail.outcomes.simple:
        raise ModelError('algorithm="conical" takes one VaR term or single chance constraint. Use algorithm="bnb".')
    if len(tail.outcomes.columns) > MAX_ASSETS:
        raise ModelError(
            f'algorithm="conical" is for few assets: its work grows exponentially with them, and there are '
            f'{len(tail.outcomes.columns)} where it takes {MAX_ASSETS}. Use algorithm="bnb".'
        )
    return tail


def _split(space: ConeSpace, node: _Node, bisect_every: int) -> list[Array]:
    cone, weights = node.cone, None
    if node.generation % bisect_every and node.stalls < _STALLS and (omega := space.omega(cone)) is not None:
        weights = np.maximum(space.coordinates(cone) @ (omega - space.apex), 0)
        weights = np.where(weights > 1e-7 * weights.sum(), weights, 0)
        weights /= weights.sum()
        if np.sum((weights - 1 / len(cone)) ** 2) > _OFF_CENTRE or np.count_nonzero(weights) < 2:
            weights = None
    if weights is None:  # bisect the edge along which the outcomes differ most
        theta = np.column_stack([cone[:, :-1], 1 - cone[:, :-1].sum(axis=1)])
        outcomes = theta @ space.table.T
        lengths = (outcomes[:, None] - outcomes).std(axis=2) + 1e-3 * np.abs(theta[:, None] - theta).sum(axis=2)
        weights = np.zeros(len(cone))
        weights[list(np.unravel_index(lengths.argmax(), lengths.shape))] = 0.5
    ray = space.on_graph(weights @ cone)
    return [np.vstack([cone[:index], ray, cone[index + 1 :]]) for index in np.flatnonzero(weights)]


def _improve(model: Model, run: Run, tail: Tail, z: Array) -> None:
    """The thesis's local search, which shifts ever less weight from one asset to another, from a polished point."""
    best = finish(model, run, z[: model.core.size])
    columns = tail.outcomes.columns
    for shift in _SHIFTS if best is run.best else ():
        while (moved := _best_shift(model, best, columns, shift)) is not None:
            run.context.remaining()
            best = moved
    finish(model, run, best.z)


def _best_shift(model: Model, start: Point, columns: Array, shift: float) -> Point | None:
    best = start
    for source, sink in permutations(columns, 2):
        z = start.z.copy()
        z[[source, sink]] += [-shift, shift]
        if model.core.violation(z) <= tolerances.SOLVER and (point := model.assess(z)).beats(best):
            best = point
    return None if best is start else best
