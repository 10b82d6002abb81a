"""A search on a simpler model, as one step of the search on a harder one."""

from collections.abc import Callable, Sequence

from ..model.model import Model
from ..numerics.arrays import Array
from ..subproblems.subproblem import padded
from .run import Run
from .starts import begin

# Searches a model with a share of the default effort, and returns some good points, best first.
Improve = Callable[[Model, Run, float], list[Array]]

ROUNDS = 4  # of alternating between a step and the search below it: later ones seldom gain
LIGHT = 0.3  # the share of the effort for one of many searches: more makes each surer, and all slower


def below(
    improve: Improve, model: Model, run: Run, starts: Sequence[Array], share: float, restriction: bool = True
) -> list[Array]:
    """Search a related model. Nothing comes back if it is infeasible."""
    points: list[Array] = []
    with run.branch(model, restriction) as child:
        child.starts = [padded(z, model.core.size) for z in starts]
        begin(model, child)
        points = improve(model, child, share)
    return points or ([] if child.best is None else [child.best.z])
