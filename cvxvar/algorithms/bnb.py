"""Branch-and-bound: search first, then prove that nothing beats the incumbent."""

from ..errors import ModelError
from ..layers.dispatch import improve
from ..model.curves import Curve
from ..model.model import Model
from ..proofs.asking import provable
from ..proofs.ladder import climb
from ..proofs.milp import only_mixing
from ..run import Run
from ..steps.starts import begin, cvar_start, refuse
from .auto import search_until


def bnb(model: Model, run: Run) -> None:
    """Run until the gap is closed, infeasibility is proven or the time is up."""
    refuse(model, "bnb", Curve)
    if not provable(model):
        raise ModelError(
            'algorithm="bnb" proves ball.var for free support and for "atoms", not in a box. Use algorithm="auto".'
        )
    begin(model, run)
    if only_mixing(model):  # its MILP is tight, and needs only a first point
        cvar_start(model, run)
    else:
        improve(model, run)
    climb(model, run)
    search_until(model, run, 1.0)
