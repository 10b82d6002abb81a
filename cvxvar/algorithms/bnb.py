"""Branch-and-bound: search first, then prove that nothing beats the incumbent."""

import numpy as np

from ..errors import ModelError
from ..layers.dispatch import improve
from ..model.curves import Curve
from ..model.model import Model
from ..proofs.decision import provable
from ..proofs.milp import only_mixing
from ..proofs.secants import directions_of
from ..proofs.targets import raise_bound
from ..steps.run import Run
from ..steps.starts import begin, cvar_start, refuse
from .auto import branch_on_secants, search_again, search_until


def bnb(model: Model, run: Run) -> None:
    """Run until the gap is closed, infeasibility is proven or the time is up."""
    refuse(model, "bnb")
    if model.of(Curve):
        _over_secants(model, run)
        return
    if not provable(model):
        raise ModelError(
            'algorithm="bnb" proves ball.var for free support and for "atoms", not in a box. Use algorithm="auto".'
        )
    begin(model, run)
    if only_mixing(model):  # its MILP is tight, and needs only a first point
        cvar_start(model, run)
    else:
        improve(model, run)
        search_again(model, run)
    raise_bound(model, run)
    search_until(model, run, 1.0)


def _over_secants(model: Model, run: Run) -> None:
    if directions_of(model) is None:
        raise ModelError(
            'algorithm="bnb" does not take difference-of-convex terms beside var or prob, nor atoms of more than 8 '
            'arguments other than squares and 2-norms. Use algorithm="auto", which does.'
        )
    begin(model, run)
    improve(model, run)
    if not branch_on_secants(model, run, np.inf):
        run.note("The proof needs bounds on the arguments of the atoms that are not convex. Bound the variables.")
    search_until(model, run, 1.0)
