"""The one place where a status is decided. It sees only the user's own numbers, never a scale."""

from typing import Literal, NamedTuple

import numpy as np

from ..numerics import tolerances

Name = Literal["optimal", "feasible", "infeasible", "unbounded", "unknown"]


class Evidence(NamedTuple):
    """What a solve has shown. Objectives are costs: the user's, negated if it is maximised.

    Attributes
    ----------
    value
        At a point that has passed the check against the user's constraints; infinite without one.
    bound
        What the run claims that no point beats; infinite if it claims that there is none.
    accuracy
        By how much the solvers' tolerances may have raised the bound.
    size
        That of the objective's smallest term near the point, which sets the allowance near zero.
    ray
        Whether a ray has passed the check against the user's constraints.
    assumptions
        What else the bound rests on and nothing has confirmed, each as a sentence.
    """

    value: float = np.inf
    bound: float = -np.inf
    accuracy: float = 0.0
    size: float = 0.0
    ray: bool = False
    assumptions: tuple[str, ...] = ()


class Claim(NamedTuple):
    """`coarse` says that only the solvers' accuracy keeps the point from being proven, so finer scales may help."""

    status: Name
    value: float
    bound: float
    gap: float
    coarse: bool = False


def decide(evidence: Evidence, wanted: float) -> Claim:
    """The strongest claim that the evidence supports, for this relative gap."""
    value, bound, accuracy, size, ray, assumptions = evidence
    if ray:
        return Claim("unbounded", -np.inf, -np.inf, np.inf)
    # A point may miss a constraint by the check's tolerance, and so beat a valid bound by a little.
    if assumptions or bound > value + tolerances.VERIFY * max(abs(value), accuracy / tolerances.OBJECTIVE):
        bound = -np.inf
    if value == np.inf:
        return Claim("infeasible" if bound == np.inf else "unknown", value, bound, np.inf)
    bound, allowance = min(bound, value), min(10.01 * accuracy, tolerances.NO_GAP * size)
    settled = value - bound <= max(wanted * abs(value), 10.01 * accuracy)
    if accuracy > max(wanted * abs(value), allowance):
        bound -= accuracy
    gap = 0.0 if bound == value else (value - bound) / abs(value) if value else np.inf
    if gap > wanted and value - bound <= allowance:
        gap = 0.0
    return Claim("optimal" if gap <= wanted else "feasible", value, bound, gap, settled and gap > wanted)
