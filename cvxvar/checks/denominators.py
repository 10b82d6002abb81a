"""Finds the sign of each denominator on the feasible set, by minimising and maximising it."""

from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import cvxpy as cp
import numpy as np

from ..atoms.text import describe
from ..errors import ModelError
from ..lowering.lowered import Lowered
from ..lowering.passes import require_shallow
from ..lowering.ratios import objective_ratio, ratios_of
from ..model.scaling import Signs
from ..numerics import tolerances
from ..runtime.run import Run

_EXTREMES: WeakKeyDictionary[cp.Problem, dict[tuple[int, int, int], cp.Problem]] = WeakKeyDictionary()


class Least(NamedTuple):
    """The least value that was found, a proven bound under it, and the size against which either is zero."""

    value: float
    bound: float
    size: float


def signs_of(problem: cp.Problem, minimise: Callable[[cp.Problem], Least]) -> Signs:
    """Raises if a denominator is found to change its sign, or to reach zero in the objective."""
    if not isinstance(problem, cp.Problem) or not (ratios := ratios_of(problem.objective, *problem.constraints)):
        return Signs()
    require_shallow(problem)
    rules = [rule for rule in problem.constraints if not ratios_of(rule)]
    in_objective, extremes = ratios_of(problem.objective), _EXTREMES.setdefault(problem, {})
    signs, proven = [], True
    for position, ratio in enumerate(ratios):
        denominator, strict, own = ratio.args[1], any(ratio is other for other in in_objective), []
        for entry in range(denominator.size):

            def least(sign: int, key: tuple[int, int] = (position, entry), whole: cp.Expression = denominator) -> Least:
                if (*key, sign) not in extremes:
                    part = cp.sum(whole) if whole.size == 1 else cp.reshape(whole, (whole.size,), order="C")[key[1]]
                    extremes[(*key, sign)] = cp.Problem(cp.Minimize(sign * part), rules)
                return minimise(extremes[(*key, sign)])

            sign, sure = _sign(ratio, least, strict)
            own.append(sign)
            proven &= sure
        signs.append(tuple(own))
    top = objective_ratio(problem)
    inverted = False
    if top is not None and not top[1].args[1].is_affine():  # as a first guess, a ratio that is maximised is positive
        inverted = top[0] * next(own[0] for own, ratio in zip(signs, ratios) if ratio is top[1]) < 0
    return Signs(tuple(signs), inverted, proven)


def _sign(ratio: cp.Expression, least: Callable[[int], Least], strict: bool) -> tuple[int, bool]:
    """The sign, and whether it is proven."""
    denominator = ratio.args[1]
    if (denominator.is_nonneg() or denominator.is_nonpos()) and not (strict and denominator.is_affine()):
        return 1 if denominator.is_nonneg() else -1, True  # where this one reaches zero, the solve itself finds out
    found: dict[int, Least] = {}
    for sign in (1, -1):
        try:
            found[sign] = least(sign)
        except ModelError:  # it cannot be pushed this way
            if sign < 0 and not found:
                raise
            continue
        zero = tolerances.VERIFY * found[sign].size * (1 if strict else -1)
        if found[sign].value > zero:
            return sign, found[sign].bound > zero
    if len(found) == 1 and (only := next(iter(found.items())))[1].value < -tolerances.VERIFY * only[1].size:
        return -only[0], False
    ends = sorted(
        sign * np.where(abs(each.value) > tolerances.VERIFY * each.size, each.value, 0) for sign, each in found.items()
    )
    raise _vanishing(ratio, f"it takes values from {ends[0] + 0.0:.3g} to {ends[-1] + 0.0:.3g}")


def require_finite_ratio(problem: cp.Problem, lowered: Lowered, run: Run) -> None:
    """A ratio that was turned over has the denominator as its objective, so the run shows where that vanishes."""
    if lowered.hints.signs.inverted and run.value <= tolerances.VERIFY and (top := objective_ratio(problem)):
        raise _vanishing(top[1], "a point was found at which it does")


def _vanishing(ratio: cp.Expression, evidence: str) -> ModelError:
    return ModelError(
        f"The denominator {describe(ratio.args[1])} can reach zero or change sign on the feasible set: {evidence}. "
        "The ratio then has no optimum. Add a constraint that keeps the denominator away from zero."
    )
