"""The default search on any model: each layer removes one kind of difficulty and searches what is left."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..distribution import quantile
from ..model.curves import Curve
from ..model.model import Model, Term
from ..model.robust import RobustVar
from ..model.terms import Hinge, Share
from ..run import Run
from ..subproblems.subproblem import padded
from .convexify import Convexifier
from .dc import DifferenceOfConvex, Schedule, descend_from_starts
from .local import LocalSearch
from .plain import FRESH, Search
from .restriction import PENALTY, solve_restriction
from .starts import begin, cvar_start, finish, random_point

_ROUNDS = 4  # of alternating between a layer and the search below it
_NODES = 30  # for a mixed-integer polish, which is only a proposal
_DETOURS = 6  # random starts for a worst-case VaR
_LIGHT = 0.3  # the share of the full effort for one of many searches


def improve(model: Model, run: Run, share: float = 1.0) -> list[Array]:
    """Search with this share of the default effort. Returns some good points, best first."""
    if model.of(Curve):
        _over_curves(model, run, share)
    elif model.of(Share):
        _over_shares(model, run, share)
    elif model.of(RobustVar):
        _over_balls(model, run, share)
    elif model.convex:
        begin(model, run)
    elif model.core.integer.any():
        _over_integers(model, run, share)
    else:
        search = Search(model, run, [*run.starts, cvar_start(model, run)], share)
        search.complete()
        return [z for _, z in search.elite]
    return [] if run.best is None else [run.best.z]


def _below(model: Model, run: Run, starts: Sequence[Array], share: float, restriction: bool = True) -> list[Array]:
    """Search a related model. Nothing comes back if it is infeasible."""
    points: list[Array] = []
    with run.branch(model, restriction) as child:
        child.starts = [padded(z, model.core.size) for z in starts]
        begin(model, child)
        points = improve(model, child, share)
    return points or ([] if child.best is None else [child.best.z])


def _over_curves(model: Model, run: Run, share: float) -> None:
    """DCA, and then the search for the other terms with the curves held under their tangents."""
    descend_from_starts(model, run, Schedule())
    curves = Convexifier(
        Model(model.core, tuple(replace(curve, soft=False) for curve in model.of(Curve)), model.decisions)
    )
    for _ in range(0 if model.but(without=(Curve,)).convex else _ROUNDS):
        best = run.best
        if best is None or (rows := curves.rows(best.z)) is None:
            return
        _below(model.but(model.core.with_rows(rows), without=(Curve,)), run, [best.z], share * _LIGHT)
        if run.best is best:
            return
        assert run.best is not None
        DifferenceOfConvex(model, run, Schedule()).descend(run.best.z, penalty=PENALTY)


def _over_shares(model: Model, run: Run, share: float) -> None:
    """A pattern search over the probabilities. At fixed probabilities they are chance constraints."""
    terms = model.of(Share)

    def reached(z: Array) -> Array:
        return np.array([term.reached(z) for term in terms])

    def attempt(kept: Array, starts: list[Array]) -> bool:
        best, kept = run.best, np.clip(kept, model.core.lower[[term.level for term in terms]], 1)
        for z in _below(model.with_shares(kept, kept), run, starts, share * _LIGHT)[:1]:
            with run.branch(model.with_shares(reached(z), reached(z)), restriction=True) as child:
                finish(child.model, child, z)  # a miss may still have kept more than the incumbent
        run.check()
        return run.best is not best

    for z in run.starts:
        attempt(reached(z), [z])
    for kept in (0.5, 0.9, 1.0):
        attempt(np.full(len(terms), kept), [])
    step, finest = 0.1, min(term.probs.min() for term in terms)
    # Keeping less cannot help when the probabilities are all there is to the objective.
    directions = (
        (1,)
        if np.count_nonzero(model.core.cost) == 1 and model.core.cost[terms[0].level] and model.core.quadratic is None
        else (1, -1)
    )
    while run.best is not None and step > max(finest, 1e-5) / 2:
        moves = (sign * max(step, finest) * axis for axis in np.eye(len(terms)) for sign in directions)
        if not any(attempt(reached(run.best.z) + move, [run.best.z]) for move in moves):
            step /= 2


def _over_balls(model: Model, run: Run, share: float) -> None:
    """Convex restrictions from the worst-case CVaR on, then from what the search finds on a nominal stand-in."""
    for z in [cvar_start(model, run), *run.starts]:
        _restrict(model, run, z, 30)
    if (best := run.best) is None:
        return
    core, tails = model.core, list[Term]()
    for term in model.of(RobustVar):
        core, tail = term.surrogate(core, best.z)
        tails.append(tail)
    proposals = _below(
        model.but(core, without=(RobustVar,), adding=tuple(tails)), run, [best.z], share / 2, restriction=False
    )
    small = all(term.outcomes.count <= 500 for term in model.of(RobustVar))
    for z in proposals[: 8 if small else 2]:
        _restrict(model, run, z, 10 if small else 3)
    assert run.best is not None
    # The stand-in ignores the box and holds only near its point, so also start between the best and random points.
    for _ in range(min((run.options.restarts or _DETOURS + 1) - 1, _DETOURS) if small else 0):
        _restrict(model, run, run.best.z + run.rng.random() * (random_point(model, run) - run.best.z), 3)
    _restrict(model, run, run.best.z, 30)


def _restrict(model: Model, run: Run, z: Array, steps: int) -> None:
    """Drop what lies under each worst VaR, solve the convex rest, and repeat while that gains."""
    elastic, value = model.elastic(PENALTY), np.inf
    for _ in range(steps):
        run.check()
        core, terms, z = elastic.core, list[Term](), padded(z[: model.core.size], elastic.core.size)
        for term in elastic.of(RobustVar):
            z[term.level] = term.reached(z)
            z[term.price] = term.box.dual_norm(term.weights(z)) / term.outcomes.gain[-1]
            core, convex = term.restriction(core, z)
            z = padded(z, core.size)
            if isinstance(convex, Hinge):
                z[convex.threshold] = quantile(convex.outcomes.values(z), convex.weights, 1 - tolerances.MASS)
            terms.append(convex)
        solution = LocalSearch(elastic.but(core, without=(RobustVar,), adding=tuple(terms)), run.context, z).polish(z)
        if solution is None or not solution.found or solution.value > value - 1e-6:
            return
        z, value = solution.z.copy(), solution.value
        run.offer(z)


def _over_integers(model: Model, run: Run, share: float) -> None:
    """Alternate between a mixed-integer solve for one dropped set, and the search with the integers fixed."""
    core, columns = model.core, np.flatnonzero(model.core.integer)
    relaxed = _below(model.but(core.relaxed()), run, run.starts, share * _LIGHT, restriction=False)
    elastic, limited, seen = model.elastic(PENALTY), replace(run.context, nodes=_NODES), set[bytes]()

    def alternate(z: Array, whole: bool) -> None:
        for _ in range(_ROUNDS):
            if not whole:
                if (solution := LocalSearch(elastic, limited, z).polish(z)) is None or not solution.found:
                    return
                z = solution.z
                run.offer(z)
            values, whole = np.round(z[columns]) + 0.0, False
            if values.tobytes() in seen:
                return
            seen.add(values.tobytes())
            fixed = model.but(core.relaxed().with_bounds(columns, values, values))
            z = [*_below(fixed, run, [z], share * _LIGHT), z][0]
            run.check()

    for z in [*run.starts, *relaxed[:2]]:
        alternate(z, whole=False)
    # The CVaR restriction is a MILP of its own, which is solved in full only if its relaxation beats the incumbent.
    if solve_restriction(model.but(core.relaxed()), run.context).bound < run.value or run.value == np.inf:
        alternate(cvar_start(model, run), whole=True)
    elif (solution := solve_restriction(elastic, limited)).found:
        run.offer(solution.z)
        alternate(solution.z[: core.size], whole=True)


def refine(model: Model, run: Run, z: Array) -> None:
    """Solve exactly around a point that came from elsewhere, and search briefly from it."""
    z = z[: model.core.size]
    if shares := model.of(Share):
        kept = np.array([term.reached(z) for term in shares])
        with run.branch(model.with_shares(kept, kept), restriction=True) as child:
            refine(child.model, child, z)
    elif model.of(RobustVar):
        _restrict(model, run, z, 30)
    elif finish(model, run, z).feasible and not (model.convex or model.core.integer.any()):
        Search(model, run, [z], _LIGHT).complete(fresh=False)


def borrow(model: Model, run: Run) -> None:
    """Improve on a finished run from its suggested starts, which solve similar problems."""
    run.check()
    if not _is_plain(model):
        for z in run.starts:
            refine(model, run, z)
    elif run.starts and not model.convex:
        starts = [*run.starts, *([] if run.best is None else [run.best.z])]
        Search(model, run, starts, 0.0, run.runners_up).step(fresh=False)


def _is_plain(model: Model) -> bool:
    return not (any(isinstance(term, Curve | Share | RobustVar) for term in model.terms) or model.core.integer.any())


def keep_improving(model: Model, run: Run) -> Iterator[None]:
    """Search without end, yielding between steps."""
    while True:
        yield
        run.starts = [] if run.best is None else [run.best.z]
        if not (_is_plain(model) and run.starts):
            improve(model, run)
            continue
        search = Search(model, run, run.starts)
        for generation in range(12):  # then a new elite, since an old one has converged
            search.step(fresh=generation % FRESH == 0)
            yield
