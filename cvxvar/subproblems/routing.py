"""Chooses the backend for a core."""

from ..model.core import Core
from .backend import Answer, Backend, Context
from .cold import Cold
from .external import solve_external
from .highs import Highs
from .interior import solve_conic
from .wide import Pricing


def backend_for(core: Core, context: Context) -> Backend:
    if context.solver is not None:
        return Cold(core, context, solve_external)
    if not core.linear:
        return Cold(core, context, Pricing(solve_conic))
    return Cold(core, context, _solve_linear) if core.leaky.any() else Highs(core, context)


def _solve_linear(core: Core, context: Context) -> Answer:
    return Highs(core.relaxed(), context).solve()


def is_warm(core: Core, context: Context) -> bool:
    """Whether re-solves are cheap: a few pivots and not a whole solve."""
    return context.solver is None and core.linear and not core.integer.any()
