"""The CVaR restriction alone."""

from ..model.curves import Curve
from ..model.model import Model
from ..model.terms import Share
from ..steps.run import Run
from ..steps.starts import begin, refuse
from ..subproblems.backend import Status
from ..subproblems.restriction import solve_restriction


def cvar(model: Model, run: Run) -> None:
    """Replace each VaR by the CVaR of the same tail, and solve that convex problem. The value is the true objective."""
    refuse(model, "cvar", Curve, Share)
    begin(model, run, offering=model.convex)
    solution = solve_restriction(model, run.context)
    if solution.status is Status.UNBOUNDED:
        run.prove_unbounded(solution.ray)
    if solution.found:
        run.offer(solution.z)
    elif solution.status is Status.INFEASIBLE:
        run.note('The CVaR restriction is infeasible, which says nothing of the VaR problem: try algorithm="auto".')
