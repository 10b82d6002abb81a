"""Rewrites a problem as a DCP problem plus recipes for terms, in four passes that each run once."""

import cvxpy as cp

from ..atoms.inputs import operands
from ..errors import ModelError
from ..model.scaling import Signs
from .decompose import decompose
from .draft import Audience, Draft
from .hinges import replace_hinges
from .measures import replace_measures
from .ratios import clear_ratios
from .reverse_convex import replace_reverse_convex

MAX_DEPTH = 1000  # cvxpy's own compiler overflows Python's stack not far beyond this


def rewritten(problem: cp.Problem, audience: Audience, signs: Signs) -> Draft:
    draft = Draft(problem, audience)
    clear_ratios(draft, problem, signs)
    decompose(draft)
    replace_hinges(draft)
    replace_measures(draft)
    replace_reverse_convex(draft)
    return draft


def require_shallow(problem: cp.Problem) -> None:
    """Refuse expressions so deep that recursion over them would overflow."""
    layer = [problem.objective, *problem.constraints]
    for _ in range(MAX_DEPTH + 2):
        layer = list({id(arg): arg for node in layer for arg in operands(node)}.values())
    if layer:
        raise ModelError(
            f"An expression is nested more than {MAX_DEPTH} deep. Vectorise it, or name parts of it by variables."
        )
