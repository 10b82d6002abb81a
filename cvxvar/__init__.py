"""True Value-at-Risk for cvxpy. Importing the package registers `problem.solve(method="cvxvar")`."""

import cvxpy as _cp

from . import datasets
from .ambiguity.adversary import Distribution
from .ambiguity.ball import KantorovichBall
from .ambiguity.distance import kantorovich_distance
from .atoms.chance import prob
from .atoms.deviations import gini, mad, semideviation, shortfall
from .atoms.quantile import var
from .atoms.tail_means import cvar, mean, tail_gini, weighted_cvar, worst
from .errors import InputError, LevelWarning, ModelError, OptionError
from .result import Result
from .solving import solve
from .solving import solve_method as _solve_method

_cp.Problem.register_solve("cvxvar", _solve_method)
