"""The conical branch-and-bound of chapter 2 of Wozabal's thesis."""

from itertools import count, permutations
from typing import NamedTuple

import numpy as np

from ..convex.tree import best_first
from ..errors import ModelError
from ..heuristics.starts import begin, cvar_start, finish
from ..model.answer import Status
from ..model.model import Model, Point
from ..numerics import tolerances
from ..numerics.arrays import Array
from ..runtime.context import SolverFailure
from ..runtime.options import require_count
from ..runtime.run import Run
from ..terms.tail import Tail
from .conical_space import ConeSpace

MAX_ASSETS = 10
_OFF_CENTRE = 0.3  # the most that the omega ray's weights may differ from equal ones, in squared distance
_STALLS = 2  # omega splits in a row that do not raise a cone's bound, before bisection takes over
_SHIFTS = 0.25 * 0.5 ** np.arange(15)  # the thesis's weight shifts, from 0.25 down to 1e-5


class _Node(NamedTuple):
    cone: Array
    generation: int
    stalls: int
    bounded: bool = False


def conical(model: Model, run: Run, *, bisect_every: int = 2) -> None:
    """Partition the weights into cones, bound each by an LP, and split the one with the best bound.

    Splits follow the omega rule, except in each `bisect_every`-th generation, for a ray far off centre, and on a stall.
    """
    require_count("bisect_every", bisect_every)
    tail = _the_tail(model)
    begin(model, run)
    assert tail is not None
    space, visits = ConeSpace(model, tail, run.context), count(1)
    for z in [*run.starts, cvar_start(model, run)]:
        _improve(model, run, tail, z)

    def expand(bound: float, node: _Node) -> tuple[float, list[_Node]]:
        """A cone is bounded first, and split once that bound is the best."""
        if node.bounded:
            cones = _split(space, node, bisect_every)
            return bound, [_Node(cone, node.generation + 1, node.stalls if len(cones) > 2 else -1) for cone in cones]
        solution = space.bound(node.cone, run.target)
        if solution.status is Status.FAILED:
            raise SolverFailure("the bound of a cone could not be computed")
        if solution.found:
            point, visit = model.assess(solution.z), next(visits)
            if point.value < run.value and (visit < 20 or visit % 50 == 0):
                _improve(model, run, tail, solution.z)
            elif point.feasible and point.beats(run.best):
                run.offer(point.z)
        stalls = node.stalls + 1 if solution.bound <= bound + tolerances.OBJECTIVE else 0
        return solution.bound, [] if solution.bound >= run.target else [node._replace(stalls=stalls, bounded=True)]

    for bound in best_first(_Node(space.root, 1, -1), expand):
        run.prove(bound)
        run.check()


def _the_tail(model: Model) -> Tail | None:
    model.require("conical")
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
        weights = np.where(weights > tolerances.ACTIVE * weights.sum(), weights, 0)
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
