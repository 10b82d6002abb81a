"""What an algorithm of your own is built from: any function `(model, run, **settings)` may be `algorithm=`."""

from .convex.subproblem import Solution, Subproblem
from .heuristics.starts import begin, cvar_start, finish
from .model.model import Model
from .runtime.run import Run

__all__ = ["Model", "Run", "Solution", "Subproblem", "begin", "cvar_start", "finish"]
