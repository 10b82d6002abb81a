"""The bounds. A target goes to those that apply, in this order, until one has a verdict."""

from ..model.model import Model
from ..runtime.run import Run
from .benders import BENDERS
from .bound import Bound, Verdict
from .compiled import COMPILED_CONFLICTS
from .conflicts import CONFLICTS
from .envelope import ENVELOPES
from .milp import MILP, MIXING
from .probabilities import PROBABILITY_RANGES
from .secants import SECANTS

BOUNDS = [ENVELOPES, PROBABILITY_RANGES, SECANTS, BENDERS, MIXING, COMPILED_CONFLICTS, MILP, CONFLICTS]


def bounds_for(model: Model, run: Run, branching: bool = True) -> tuple[Model, list[Bound]]:
    """The model in the form that they take, and those that apply to it among the ones that branch, or that do not."""
    model = model.replaced(lambda term, core: term.as_tails(core)) or model
    bounds = (bound for bound in BOUNDS if bound.branches == branching and (bound.milp or not run.by_milp))
    return model, [bound for bound in bounds if bound.applies(model, run)]


def decide(model: Model, run: Run, target: float, branching: bool = True) -> Verdict:
    """Whether a feasible point beats the target."""
    model, bounds = bounds_for(model, run, branching)
    for bound in bounds:
        with run.using(bound.name):
            if (verdict := bound.decide(model, run, target, decide)) is not None:
                return verdict._replace(method=bound.name)
    return Verdict()
