"""What a heuristic is, and how it hands a simpler model on to the others."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..model.model import Model
from ..numerics.arrays import Array, padded
from ..runtime.run import Run
from .starts import begin

# Searches a model with a share of the default effort, and returns some good points, best first.
Improve = Callable[[Model, Run, float], list[Array]]

ROUNDS = 4  # of alternating between a step and the search of a simpler model: later ones seldom gain
LIGHT = 0.3  # the share of the effort for one of many searches: more makes each surer, and all slower


class Heuristic(NamedTuple):
    """A plug-in that offers points to the run.

    Attributes
    ----------
    applies
        Whether it takes this model.
    search
        Does this share of its default work, which it counts itself. It may hand simpler models to `Improve`, and may
        return good points besides the best.
    refine
        Solves exactly around a point that came from elsewhere, and searches briefly from there.
    """

    name: str
    applies: Callable[[Model], bool]
    search: Callable[[Model, Run, float, Improve], list[Array] | None]
    refine: Callable[[Model, Run, Array], object]


def search_related(
    improve: Improve, model: Model, run: Run, starts: Sequence[Array], share: float, restriction: bool = True
) -> list[Array]:
    """What a `restriction` finds counts for the run. Nothing comes back if the model is infeasible."""
    points: list[Array] = []
    with run.branch(model, restriction) as child:
        child.starts = [padded(z, model.core.size) for z in starts]
        begin(model, child)
        points = improve(model, child, share)
    return points or ([] if child.best is None else [child.best.z])
