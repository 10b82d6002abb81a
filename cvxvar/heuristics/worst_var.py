"""The default search on a model with a worst-case VaR."""

from ..model.model import Model
from ..model.term import Term
from ..runtime.run import Run
from ..terms.worst_var import WorstVar
from .heuristic import Heuristic, Improve, search_related
from .restrictions import restrict
from .starts import cvar_start, random_point

_DETOURS = 6  # random starts: more find other local optima, at three restrictions each


def over_balls(model: Model, run: Run, share: float, improve: Improve) -> None:
    """Convex restrictions from the worst-case CVaR on, then from what the search finds on a nominal stand-in."""
    for z in [cvar_start(model, run), *run.starts]:
        restrict(model, run, z)
    if (best := run.best) is None:
        return
    core, tails = model.core, list[Term]()
    for term in model.of(WorstVar):
        core, tail = term.surrogate(core, best.z)
        tails.append(tail)
    proposals = search_related(
        improve,
        model.derived(core, model.of(WorstVar), tails),
        run,
        [best.z],
        share / 2,
        restriction=False,
    )
    small = all(term.outcomes.count <= 500 for term in model.of(WorstVar))
    for z in proposals[: 8 if small else 2]:
        restrict(model, run, z, 10 if small else 3)
    assert run.best is not None
    # The stand-in ignores the box and holds only near its point, so also start between the best and random points.
    for _ in range(min((run.options.restarts or _DETOURS + 1) - 1, _DETOURS) if small else 0):
        restrict(model, run, run.best.z + run.rng.random() * (random_point(model, run) - run.best.z), 3)
    restrict(model, run, run.best.z)


WORST_VAR = Heuristic("worst-case restrictions", lambda model: bool(model.of(WorstVar)), over_balls, restrict)
