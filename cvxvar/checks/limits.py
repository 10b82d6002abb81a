"""What a message says of the user's limits on VaRs and probabilities: which is idle, and which will not hold."""

from collections.abc import Iterator, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Inequality

from ..atoms.chance import Probability
from ..atoms.inputs import nodes
from ..atoms.text import describe
from ..lowering.lowered import Lowered
from ..numerics import tolerances
from ..numerics.arrays import dense
from ..result import Forecast
from .verification import Values, holding, scenarios_binding

_NOISE = 0.05  # of a forecast's interval, by which it may miss a limit in silence: less warns of rounding
_IDLE = (
    1e-3,
    0.25,
)  # slack, relative to a limit's sides, from which it is idle: the second with integers, which leave some


def _limits(problem: cp.Problem, lowered: Lowered) -> Iterator[tuple[int, Any, Inequality]]:
    """Each term that an inequality holds, with its position."""
    positions = {id(tail.atom): index for index, tail in enumerate(lowered.template.draft.tails)}
    for constraint in problem.constraints:
        if isinstance(constraint, Inequality) and not constraint.is_dcp():
            yield from ((positions[id(node)], node, constraint) for node in nodes(constraint) if id(node) in positions)


def in_percent(problem: cp.Problem, lowered: Lowered) -> list[str]:
    """A probability that is compared with a number above 1."""
    for _, atom, constraint in _limits(problem, lowered):
        sides = sorted(constraint.args, key=lambda side: side.is_constant())
        alone = sides[0] is atom or any(arg is atom for arg in sides[0].args if type(sides[0]).__name__ == "Hstack")
        if (
            isinstance(atom, Probability)
            and alone
            and sides[1].is_constant()
            and 1 < (limit := np.max(sides[1].value)) <= 100
        ):
            return [f"A probability is at most 1: for {limit:g}% write {limit / 100:g}."]
    return []


def idle(problem: cp.Problem, lowered: Lowered, values: Values) -> list[str]:
    """Where no such limit binds, which is often one in the wrong units."""
    limits, least = list(_limits(problem, lowered)), _IDLE[bool(lowered.model.core.integer.any())]
    with holding(lowered, values):
        for index, atom, constraint in limits:
            low, high = (dense(side.value) for side in constraint.args)
            tied = isinstance(atom, Probability) and scenarios_binding(lowered.template.draft.tails[index].atom).size
            if (
                tied
                or (high - low <= least * np.maximum(np.abs(low), np.abs(high)) + tolerances.VERIFY * _size(atom)).any()
            ):
                return []
        return [
            f"The limit on {describe(atom)} does not bind, as that is {atom.value:.4g} here; if it "
            "should, check its units."
            for _, atom, _ in limits[:1]
        ]


def _size(atom: Any) -> float:
    return 1.0 if isinstance(atom, Probability) else float(np.abs(dense(atom.args[0].value)).mean())


def unkept(problem: cp.Problem, lowered: Lowered, values: Values, forecasts: Sequence[Forecast]) -> list[str]:
    """The first limit that its term's forecast misses."""
    with holding(lowered, values):
        for index, atom, constraint in _limits(problem, lowered):
            forecast, up = forecasts[index], lowered.template.draft.tails[index].up
            hopeful = forecast.value + _NOISE * (forecast.high - forecast.low) * (1 if up else -1)
            before, after = (
                dense(_with(constraint.expr, atom, each).value) for each in (forecast.sample, np.nan_to_num(hopeful))
            )
            if np.isfinite(hopeful) and (after > np.maximum(before, 0) + tolerances.VERIFY * _size(atom)).any():
                return [
                    f"The limit on {forecast.term} is not expected to hold on new data. "
                    f"The limit that can be kept is about {forecast.value:.3g}."
                ]
    return []


def _with(expr: cp.Expression, atom: Any, value: float) -> cp.Expression:
    """With this number in the atom's place."""
    if expr is atom:
        return cp.Constant(value)
    if not any(node is atom for node in nodes(expr)):
        return expr
    return expr.copy([_with(arg, atom, value) for arg in expr.args])
