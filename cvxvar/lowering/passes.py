"""Rewrites a problem as a DCP problem plus recipes for terms, in four passes that each run once."""

import sys
import traceback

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

_FRAMES, _SPARE = 4, 80  # of Python's stack, that cvxpy's recursions take for each level of an expression, and besides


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
    deepest = (sys.getrecursionlimit() - sum(1 for _ in traceback.walk_stack(None)) - _SPARE) // _FRAMES
    for _ in range(deepest + 2):
        if not (layer := list({id(arg): arg for node in layer for arg in operands(node)}.values())):
            return
    raise ModelError(
        f"An expression is nested more than {deepest} deep, which would overflow Python's stack. Vectorise it, name "
        "parts of it by variables, or raise the limit with sys.setrecursionlimit."
    )
