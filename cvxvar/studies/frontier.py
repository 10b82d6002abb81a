"""The optimum as a function of one Parameter."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np

from ..algorithms.auto import light
from ..algorithms.table import checked_options, execute
from ..checks.verification import Values, checked_value
from ..errors import ForecastWarning, InputError, warn
from ..heuristics.table import borrow
from ..model.model import Model
from ..notebook import table
from ..numerics.arrays import Array, as_floats, dense
from ..plots import draw_frontier
from ..result import Result, percent
from ..runtime.executors import Shared
from ..runtime.extras import progress, require
from ..runtime.options import Options
from ..runtime.run import Run
from ..solving import Solve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MANY = 6  # points from which the neighbours make up for a lighter search of each
_TURNS = 12  # in which a good point can travel along the frontier, one neighbour at a time
_RUNNERS_UP = 5  # that a point hands on: one of them may be the best next door, and each costs a polish


@dataclass(frozen=True, repr=False, eq=False)
class Frontier:
    """One solve per value of a Parameter, in the order of the values.

    Attributes
    ----------
    parameter_values
        The values that were asked for.
    results
        One `Result` for each.
    """

    parameter_values: Array
    results: tuple[Result, ...]
    _name: str
    _variables: frozenset[int]
    _points: tuple[Values | None, ...]

    @property
    def values(self) -> Array:
        """The objectives. As in cvxpy, they are infinite where there is no point."""
        return np.array([result.value for result in self.results])

    def solutions(self, variable: cp.Variable) -> Array:
        """The variable's value at each point, one row a point; NaN where there is none."""
        if getattr(variable, "id", None) not in self._variables:
            raise InputError(f"{variable} is not a variable of the problem. Pass one of problem.variables().")
        missing = np.full(variable.shape, np.nan)
        return np.array([missing if point is None else dense(point[variable.id]) for point in self._points])

    def __len__(self) -> int:
        return len(self.results)

    def __repr__(self) -> str:
        solved = sum(point is not None for point in self._points)
        return f"Frontier({len(self)} values of {self._name}, {solved} with a point)"

    def _repr_html_(self) -> str:
        forecasts, pairs = self._forecasts(), zip(self.parameter_values, self.results)
        rows = ((setting, each.status, each.value, each.bound, percent(each.gap)) for setting, each in pairs)
        header = self._name, "status", "value", "bound", "gap", *forecasts
        return table(header, ((*row, *(each[at] for each in forecasts.values())) for at, row in enumerate(rows)))

    def to_frame(self) -> Any:
        """One row a point: `parameter`, `status`, `value`, `bound`, `gap` and `solve_time`.

        With `out_of_sample=True` also `forecast`, `forecast_low` and `forecast_high`. With several terms, each has
        such columns, which end in its position among `Result.forecasts`.
        """
        names = ("status", "value", "bound", "gap", "solve_time")
        columns = {name: [getattr(result, name) for result in self.results] for name in names} | self._forecasts()
        return require("pandas", "pandas").DataFrame({"parameter": list(self.parameter_values), **columns})

    def _forecasts(self) -> dict[str, list[float]]:
        count = max(len(result.forecasts) for result in self.results)
        return {
            f"forecast{suffix}{f'_{term}' if count > 1 else ''}": [
                getattr(result.forecasts[term], field) if result.forecasts else np.nan for result in self.results
            ]
            for term in range(count)
            for field, suffix in (("value", ""), ("low", "_low"), ("high", "_high"))
        }

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the objective against the Parameter. Keywords such as `label` go to matplotlib's `plot`."""
        settings = self.parameter_values.reshape(len(self), -1)
        if settings.shape[1] > 1:
            return draw_frontier(np.arange(len(self)), self.values, "point", ax, style)
        return draw_frontier(settings[:, 0], self.values, self._name, ax, style)


def frontier(problem: cp.Problem, parameter: cp.Parameter, values: Any, **options: Any) -> Frontier:
    """Solve the problem at each value of a Parameter, sharing solutions between the points.

    No point is beaten by another point's solution that is feasible for it. A value without a solution keeps its
    row, with its status. The problem, its variables and the Parameter are left as they were.

    Parameters
    ----------
    problem, parameter
        Any problem that `solve` takes, and one of its Parameters.
    values
        The values to solve at, in any order.
    **options
        As for `solve`. A `time_limit` holds for each point, and an `executor` gets the points.

    Examples
    --------
    >>> import cvxpy as cp
    >>> import cvxvar as cv
    >>> x, cap = cp.Variable(), cp.Parameter()
    >>> problem = cp.Problem(cp.Maximize(x), [x >= 0, x <= cap])
    >>> cv.frontier(problem, cap, [-1, 2]).values
    array([-inf,   2.])
    """
    checked, settings = checked_options(options), _checked_values(problem, parameter, values)
    with _restoring(parameter):
        points = []
        for parameter.value in settings:
            points.append(_Point(problem, parameter, checked))
        points[0].warn_of_levels()
        rising = [points[index] for index in np.lexsort(settings.reshape(len(settings), -1).T[::-1])]
        _search(rising, checked)
        _share(rising)
    if unkept := [point for point in points if point.unkept]:
        warn(
            f"At {len(unkept)} of {len(points)} values, first {unkept[0].setting}: {unkept[0].unkept}", ForecastWarning
        )
    variables = frozenset(variable.id for variable in points[0].lowered.template.variables)
    results, solutions = zip(*((point.result, point.values) for point in points))
    return Frontier(settings, results, parameter.name(), variables, solutions)


class _Point(Solve):
    """The solve at one value of the Parameter."""

    def __init__(self, problem: cp.Problem, parameter: cp.Parameter, options: Options) -> None:
        super().__init__(problem, replace(options, executor=None))
        self.parameter, self.setting = parameter, parameter.value
        self.seconds = time.monotonic() - self.run.began

    @contextmanager
    def resumed(self) -> Iterator[None]:
        """With the Parameter at its value, and a clock that counts only this point's own time."""
        self.parameter.value = self.setting
        self.run.attached(self.run.model, self.seconds)
        yield
        self.seconds = time.monotonic() - self.run.began

    def invite(self, others: list["_Point"]) -> None:
        """Take the others' good points as neighbours, the best of each first, in this Model's columns and scales."""
        ranked = [
            (rank, z * other.lowered.scales.columns / self.lowered.scales.columns)
            for other in others
            if other.run.best is not None and other.run.model.core.size == self.run.model.core.size
            for rank, z in enumerate([other.run.best.z, *other.run.runners_up[:_RUNNERS_UP]])
        ]
        self.run.neighbours = [z for _, z in sorted(ranked, key=lambda pair: pair[0])]

    def may_gain_from(self, other: "_Point") -> bool:
        """A quick test before cvxpy's slow one. It can tell only where no column depends on the user's variables."""
        model, best = self.run.model, other.run.best
        spare = np.delete(model.core.isolated, model.decisions)
        if (
            best is None
            or other.start is not None
            or len(best.z) != model.core.size
            or not spare.all()
            or model.divisor is not None
            or len(model.tails) < len(model.terms)
        ):
            return True
        point = model.assess(best.z * other.lowered.scales.columns / self.lowered.scales.columns)
        return point.violation < 1e-4 and point.value < self.run.value


def _search(points: list[_Point], options: Options) -> None:
    """The ends, then the middle of each gap from its sides, then all in turns. An executor changes no answer."""
    shared = options.algorithm == "auto" and options.time_limit is None and not options.out_of_sample
    shared &= all(point.run.model.divisor is None for point in points)
    brief = shared and options.restarts is None and len(points) >= _MANY
    batch = Shared([point.run.model for point in points], options.executor)

    def work(method: Any, indices: list[int]) -> None:
        jobs = [(index, method, points[index].run.detached(), points[index].seconds) for index in indices]
        for job, (run, seconds) in progress(batch.map(_advance, jobs), len(jobs), "frontier"):
            point = points[indices[job]]
            point.run, point.seconds = run.attached(point.run.model), seconds
            if run.interrupted:
                raise KeyboardInterrupt

    everyone = range(len(points))
    done = sorted({0, len(points) - 1}) if brief else list(everyone)
    work(None, newest := done)
    while gaps := [(low, high) for low, high in pairwise(done) if high - low > 1]:
        middles = [(low + high) // 2 for low, high in gaps]
        for middle, (low, high) in zip(middles, gaps):
            points[middle].invite([points[high], points[low]])
        work(light, newest := middles)
        done = sorted(done + middles)
    changed = set(newest) | {index for index in everyone if not {index - 1, index + 1} & set(newest)}
    for _ in range(_TURNS if shared else 0):
        fed = [index for index in everyone if changed & {index - 1, index + 1}]
        before = [point.run.value for point in points]
        for index in fed:
            points[index].invite([points[other] for other in sorted(changed) if abs(other - index) == 1])
        work(borrow, fed)
        changed = {index for index in fed if points[index].run.value < before[index]}


def _advance(models: list[Model], job: tuple[int, Any, Run, float]) -> tuple[Run, float]:
    index, method, run, seconds = job
    run = run.attached(models[index], elapsed=seconds)
    execute(run, method)
    return run.detached(), time.monotonic() - run.began


def _share(points: list[_Point]) -> None:
    """Verify each point, and replace it by any other's solution that is feasible for it and better."""
    for point in points:
        with point.resumed():
            point.finish()
    solutions = [point.values for point in points]
    for point in () if points[0].options.out_of_sample else points:  # there, better on the sample is not better
        with point.resumed():
            for other, values in zip(points, solutions):
                if (
                    values is None
                    or point.result.status in ("infeasible", "unbounded")
                    or not point.may_gain_from(other)
                ):
                    continue
                if checked_value(point.problem, point.lowered, values, point.result.value) is not None:
                    point.start = values
                    point.conclude()


def _checked_values(problem: cp.Problem, parameter: cp.Parameter, values: Any) -> Array:
    if not isinstance(problem, cp.Problem) or not any(parameter is own for own in problem.parameters()):
        raise InputError(f"{parameter} is not a Parameter of the problem. Write the model with a cp.Parameter.")
    settings = as_floats(list(values) if isinstance(values, Iterator) else values, "values")
    if settings.ndim == 0 or not settings.size or settings[0].size != parameter.size or np.isnan(settings).any():
        raise InputError(f"values must list one or more values of shape {parameter.shape}, without NaN.")
    settings = settings.reshape(-1, *parameter.shape).copy()
    with _restoring(parameter):
        try:
            for parameter.value in settings:
                pass
        except ValueError as error:
            raise InputError(f"A value does not suit {parameter.name()}: {error} Change it, or drop it.") from error
    return settings


@contextmanager
def _restoring(parameter: cp.Parameter) -> Iterator[None]:
    old = parameter.value
    try:
        yield
    finally:
        parameter.value = old
