"""The default search on many limits, of which few bind: a term enters when a point violates it."""

from ..convex.solve import solve_convex
from ..model.model import Model
from ..model.term import Term
from ..numerics import tolerances
from ..numerics.arrays import Array
from ..runtime.run import Run
from .heuristic import Heuristic, Improve, search_related
from .sparse.exchanges import Exchanges
from .sparse.search import SPARSE
from .tails import TAILS

_MANY = 16  # limits from which some are left out: with fewer, a search of all costs less than the rounds
_MOST = 0.5  # of the limits, that may be violated at first for this to pay


def _limits(model: Model) -> list[Term]:
    """The terms that only a floor holds, so that leaving one out is a relaxation with the same objective."""
    core = model.core
    return [t for t in model.tails if not t.convex and core.isolated[t.level] and not core.cost[t.level]]


def _violated(model: Model, terms: list[Term], z: Array) -> list[Term]:
    return [term for term in terms if term.reached(z) < model.core.lower[term.level] - tolerances.FEASIBLE]


def _search(model: Model, run: Run, share: float, improve: Improve) -> list[Array] | None:
    """Descents find the terms that bind, and a first point. A search of those may bring in a few more."""
    idle, relaxed = _limits(model), solve_convex(model.relaxation(), run.context)
    z = run.starts[0] if run.starts and not relaxed.found else relaxed.z
    if not z.size or len(entering := _violated(model, idle, z)) > _MOST * len(idle):
        return (SPARSE if SPARSE.applies(model) else TAILS).search(model, run, share, improve)
    for searching in (False, True):
        while True:
            idle = [term for term in idle if term not in entering]
            part = model.derived(without=idle)
            if searching:
                z = (search_related(improve, part, run, [z, *run.starts], share, restriction=False) or [z])[0]
                share /= 2
            else:
                with run.branch(part, restriction=False) as child:
                    Exchanges(part, child, z).start(z)
                z = z if child.best is None else child.best.z
            run.offer(z)
            run.check()
            if not (entering := _violated(model, idle, z)):
                break
    return None


def _applies(model: Model) -> bool:
    return model.only_tails and len(_limits(model)) >= _MANY and not model.core.integer.any()


ON_DEMAND = Heuristic("terms on demand", _applies, _search, SPARSE.refine)
