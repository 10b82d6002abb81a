"""The CVaR restriction alone."""

from ..convex.cvar_restriction import solve_restriction
from ..heuristics.starts import begin
from ..model.answer import Status
from ..model.model import Model
from ..runtime.run import Run
from ..terms.worst_var import WorstVar
from ..terms.worst_var_on_atoms import WorstVarOnAtoms


def cvar(model: Model, run: Run) -> None:
    """Replace each VaR by the CVaR of the same tail, and solve that convex problem. The value is the true objective."""
    model.require("cvar", WorstVar, WorstVarOnAtoms)
    begin(model, run, offering=model.convex)
    solution = solve_restriction(model, run.context)
    if solution.status is Status.UNBOUNDED:
        run.prove_unbounded(solution.ray)
    if solution.found:
        run.offer(solution.z)
    elif solution.status is Status.INFEASIBLE:
        run.note('The CVaR restriction is infeasible, which says nothing of the VaR problem: try algorithm="auto".')
