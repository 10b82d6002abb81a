"""The schedule for a proof, however long it takes: search first, and then show that nothing beats the incumbent."""

from ..bounds.table import bounds_for
from ..errors import ModelError
from ..model.model import Model
from ..runtime.run import Run
from .scheduler import Scheduler


def bnb(model: Model, run: Run) -> None:
    """Run until the gap is closed, infeasibility is proven or the time is up."""
    if not (model.convex or bounds_for(model, run)[1]):
        raise ModelError(
            'algorithm="bnb" does not take a smoothing under 1, nor ball.var in a box. It does not take '
            "difference-of-convex terms beside var or prob, nor their atoms of more than 8 arguments other than "
            'squares and 2-norms. Use algorithm="auto", which takes all of these.'
        )
    scheduler = Scheduler(model, run)
    if scheduler.leaves > 1 or not model.only_tails:
        scheduler.search()
    else:
        scheduler.first_point()
    scheduler.bisect()
    scheduler.raise_bound()
    scheduler.search_until(1.0)
