"""Chooses the backend for a core."""

from ..model.answer import Answer
from ..model.core import Core
from ..runtime.context import Context
from .backend import Backend
from .cold_start import ColdStart
from .column_generation import ColumnGeneration
from .external import solve_external
from .highs import Highs
from .interior import solve_conic


def backend_for(core: Core, context: Context) -> Backend:
    if context.solver is not None:
        return ColdStart(core, context, solve_external)
    if not core.linear:
        return ColdStart(core, context, ColumnGeneration(solve_conic))
    return ColdStart(core, context, _solve_linear) if core.huge_big_m.any() else Highs(core, context)


def _solve_linear(core: Core, context: Context) -> Answer:
    return Highs(core.relaxed(), context).solve()


def is_warm(core: Core, context: Context) -> bool:
    """Whether re-solves are cheap: a few pivots and not a whole solve."""
    return context.solver is None and core.linear and not core.integer.any()
