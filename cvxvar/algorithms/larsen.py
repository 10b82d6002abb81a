"""Algorithm A1 of Larsen, Mausser and Uryasev, as Wozabal describes it."""

import numpy as np

from ..convex.cvar_restriction import solve_restriction
from ..heuristics.starts import begin, cvar_start, finish
from ..model.model import Model
from ..numerics.tolerances import PENALTY
from ..runtime.options import require_number, require_switch
from ..runtime.run import Run


def larsen(model: Model, run: Run, *, fraction: float = 0.3, polish: bool = True) -> None:
    """Solve the CVaR model, discard this `fraction` of what is left of the tail, and repeat until none is left."""
    require_number("fraction", fraction, "above 0 and at most 1", lambda x: 0 < x <= 1)
    require_switch("polish", polish)
    model.require("larsen")
    begin(model, run)
    z, elastic = cvar_start(model, run), model.elastic(PENALTY)
    counts = np.zeros(len(model.tails), dtype=int)
    while True:
        run.check()
        tails = [tail.split(tail.outcomes.values(z))[0] for tail in model.tails]
        left = np.array([len(worst) for worst in tails]) - counts
        counts += np.ceil(fraction * np.maximum(left, 0)).astype(int)
        if all(count >= len(worst) for count, worst in zip(counts, tails)):
            break
        discarded = [
            np.isin(np.arange(len(tail.probs)), worst[:count]) for tail, worst, count in zip(model.tails, tails, counts)
        ]
        solution = solve_restriction(elastic, run.context, discarded, z)
        if not solution.found:
            break
        z = solution.z[: model.core.size]
        run.offer(z)
    if polish:
        finish(model, run, z)
