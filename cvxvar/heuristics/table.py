"""The heuristics. A model goes to the first that applies, which removes one difficulty and hands on what is left."""

from collections.abc import Iterator

from ..model.model import Model
from ..numerics.arrays import Array
from ..runtime.run import Run
from .dense.blocks import blocks_of
from .dense.effort import Effort
from .dense.engine import Search
from .heuristic import Heuristic
from .integers import INTEGERS
from .on_demand import ON_DEMAND
from .probabilities import PROBABILITIES
from .recourse import RECOURSE
from .restrictions import RESTRICTIONS
from .reverse_convex import DCA
from .smoothed import SMOOTHED
from .sparse.search import SPARSE
from .starts import begin
from .tails import TAILS, from_neighbours
from .worst_var import WORST_VAR

HEURISTICS = [SMOOTHED, DCA, PROBABILITIES, WORST_VAR, RECOURSE, ON_DEMAND, SPARSE, INTEGERS, TAILS, RESTRICTIONS]

# A look at the neighbours' points is little more than their polish: more would also find new ones, at every turn.
_BORROWING = Effort(batches=2, patience=2, window=2, starts=1, swaps=0.25)


def heuristic_for(model: Model) -> Heuristic:
    return next(heuristic for heuristic in HEURISTICS if heuristic.applies(model))


def improve(model: Model, run: Run, share: float = 1.0) -> list[Array]:
    """Search with this share of the default effort. Returns some good points, best first."""
    if model.convex:
        begin(model, run)
    with run.using((heuristic := heuristic_for(model)).name):
        return heuristic.search(model, run, share, improve) or ([] if run.best is None else [run.best.z])


def refine(model: Model, run: Run, z: Array) -> None:
    """Solve exactly around a point that came from elsewhere, and search briefly from it."""
    with run.using((heuristic := heuristic_for(model)).name):
        heuristic.refine(model, run, z[: model.core.size])


def borrow(model: Model, run: Run) -> None:
    """Improve on a finished run from the points of its neighbours."""
    run.check()
    if not _is_one_search(model):
        for z in run.neighbours[:2]:
            refine(model, run, z)
    elif run.neighbours and not model.convex:
        from_neighbours(model, run, _BORROWING)


def keep_improving(model: Model, run: Run) -> Iterator[None]:
    """Search without end, yielding between steps."""
    while True:
        yield
        run.starts = [] if run.best is None else [run.best.z]
        if _is_one_search(model) and run.starts:
            run.method = TAILS.name
            yield from Search(model, run, run.starts).batches(Effort.of(model, run.options.restarts).endless())
        else:
            improve(model, run)


def _is_one_search(model: Model) -> bool:
    return heuristic_for(model) is TAILS and len(blocks_of(model)) == 1
