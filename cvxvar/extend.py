"""What an algorithm of your own is built from: any function `(model, run, **settings)` may be `algorithm=`."""

from .model.model import Model
from .steps.run import Run
from .steps.starts import begin, cvar_start, finish
from .subproblems.subproblem import Solution, Subproblem

__all__ = ["Model", "Run", "Solution", "Subproblem", "begin", "cvar_start", "finish"]
