"""True Value-at-Risk for cvxpy. Importing the package registers `problem.solve(method="cvxvar")`."""

import cvxpy as _cp

from . import datasets, extend
from .ambiguity.adversary import Distribution
from .ambiguity.ball import KantorovichBall
from .ambiguity.distance import kantorovich_distance
from .atoms.chance import prob
from .atoms.deviations import gini, mad, semideviation, shortfall
from .atoms.quantile import var
from .atoms.tail_means import cvar, mean, tail_gini, weighted_cvar, worst
from .errors import ForecastWarning, InputError, LevelWarning, ModelError, OptionError
from .plots import plot_distribution
from .result import Result
from .solving import solve
from .solving import solve_method as _solve_method
from .studies.backtest import Backtest, backtest
from .studies.calibration import calibrate_radius
from .studies.contributions import contributions
from .studies.frontier import Frontier, frontier
from .studies.history import filtered

__version__ = "0.3.0"
__all__ = [
    "Backtest",
    "Distribution",
    "ForecastWarning",
    "Frontier",
    "InputError",
    "KantorovichBall",
    "LevelWarning",
    "ModelError",
    "OptionError",
    "Result",
    "backtest",
    "calibrate_radius",
    "contributions",
    "cvar",
    "datasets",
    "extend",
    "filtered",
    "frontier",
    "gini",
    "kantorovich_distance",
    "mad",
    "mean",
    "plot_distribution",
    "prob",
    "semideviation",
    "shortfall",
    "solve",
    "tail_gini",
    "var",
    "weighted_cvar",
    "worst",
]

_cp.Problem.register_solve("cvxvar", _solve_method)
