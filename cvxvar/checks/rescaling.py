"""Judges after a run whether the scales that were guessed for its Model were right, and if not, what to try next."""

import numpy as np

from ..lowering.lowered import Lowered
from ..model.scaling import Hints, price_sizes
from ..numerics import tolerances
from ..numerics.arrays import Array, power_of_two
from ..runtime.run import Run
from .status import Claim

_GROWN = 100.0  # times its expected size, from which a variable is scaled anew
_FAINT = 1e-3  # of the objective's scale: if no term reaches this at the answer, the tolerances were too coarse for it


def revised(lowered: Lowered, run: Run, claim: Claim, size: float) -> Hints | None:
    """Hints for another attempt, or None if the scales served. `size` is that of the objective's smallest term."""
    hints, far, status = lowered.hints, lowered.far, claim.status
    if _is_upside_down(lowered, run) and not hints.signs.revised:
        return Hints(signs=hints.signs._replace(inverted=not hints.signs.inverted, revised=True))
    if status in ("infeasible", "unbounded"):
        return None
    if far is not None and (run.beyond is not None or run.unbounded or (status == "unknown" and _troubled(run))):
        z = run.ray[1] - run.ray[0] if run.ray is not None else run.beyond
        sizes = None if z is None or not np.isfinite(multiple := far.first_met(z)) else _grown(lowered, z * multiple)
        return hints._replace(relax_far_limits=False) if sizes is None else hints._replace(sizes=sizes)
    if (unit := finer_objective(lowered, run)) is not None:
        return hints._replace(objective=unit)
    if run.margin_binds and hints.margin > tolerances.STRICTEST:
        return hints._replace(margin=tolerances.STRICTEST)
    if run.best is None or np.abs(run.best.z).max() >= tolerances.DIVERGED:
        return None
    # An interior-point solver is accurate only near the scale, and so are the steps on a reverse convex term.
    model, unproven = lowered.model, lowered.model.convex and status != "optimal"
    sensitive = (
        unproven or not all(term.scale_free for term in model.terms) or (status == "optimal" and not model.core.linear)
    )
    if sensitive and (sizes := _grown(lowered, run.best.z, together=False)) is not None:
        return hints._replace(sizes=sizes)
    if claim.coarse or (unproven and status == "feasible" and not run.stopped):
        return _finer(lowered, run, max(abs(claim.value), size))
    return None


def _finer(lowered: Lowered, run: Run, size: float) -> Hints | None:
    """With the objective at this size in the user's units, and cones' own columns at the sizes that they turned out."""
    assert run.best is not None
    hints, core, z = lowered.hints, lowered.model.core, np.abs(run.best.z)
    factor = size / (lowered.objective.slope(run.value) or 1.0) if run.value < np.inf else 1.0
    if not 0 < factor < 0.5:
        return None
    shrunk = core.in_cones & (z > 0) & (z < 1 / _GROWN) & ~core.integer
    shrunk[lowered.model.decisions] = False
    sizes = np.zeros(core.size) if hints.sizes is None else hints.sizes.copy()
    sizes[shrunk] = (lowered.scales.columns * power_of_two(np.maximum(z, tolerances.SOLVER)))[shrunk]
    return hints._replace(sizes=sizes, objective=lowered.scales.objective * factor)


def is_unsure(lowered: Lowered, run: Run) -> bool:
    """Whether the bound rests on a sign that is not proven."""
    if lowered.model.divisor is None or lowered.hints.signs.inverted or _is_exact(lowered):
        return not lowered.hints.signs.proven or (_is_upside_down(lowered, run) and not lowered.hints.signs.revised)
    return not lowered.hints.signs.proven or run.bound < 0


def _is_upside_down(lowered: Lowered, run: Run) -> bool:
    """Whether the best ratio has the other sign than was guessed, so that its denominator was pushed the wrong way."""
    if lowered.model.divisor is None or _is_exact(lowered):
        return False
    return run.value == np.inf if lowered.hints.signs.inverted else run.unbounded or run.value < 0


def _is_exact(lowered: Lowered) -> bool:
    """Whether the divisor equals the denominator, so that the ratio may have either sign."""
    draft = lowered.template.draft
    return not lowered.hints.signs.inverted and bool(draft.origins[id(draft.divisor)].is_affine())


def _troubled(run: Run) -> bool:
    return bool(run.incumbents or run.context.troubles or run.stopped)


def _grown(lowered: Lowered, z: Array, together: bool = True) -> Array | None:
    """Sizes for what is far larger at this point than was expected: whole variables `together`, or single columns."""
    sizes = np.zeros(len(z)) if lowered.hints.sizes is None else lowered.hints.sizes.copy()
    before, scales = sizes.copy(), lowered.scales
    for columns in lowered.layout.recovery.columns():
        if (growth := np.abs(z[columns]).max(initial=0.0)) > _GROWN:
            growth = growth if together else np.maximum(np.abs(z[columns]), 1.0)
            sizes[columns] = scales.columns[columns] * power_of_two(np.minimum(growth, scales.reach[columns]))
    sizes[lowered.model.core.integer] = 0
    return None if np.array_equal(sizes, before) else sizes


def finer_objective(lowered: Lowered, run: Run) -> float | None:
    """The objective's true scale, if a large cost that the answer does not pay has hidden the smaller ones."""
    if run.bound == np.inf or lowered.hints.objective < np.inf or lowered.model.divisor is not None:
        return None
    core, z = lowered.model.core, np.zeros(lowered.model.core.size) if run.best is None else np.abs(run.best.z)
    prices, paid = price_sizes(core, np.ones(core.size)), price_sizes(core, z * (z > 10 * tolerances.CORE))
    faint = prices[(prices > 0) & (prices < (_FAINT if run.value < np.inf else _FAINT**2))]
    if not faint.size or paid.max() >= _FAINT or np.median(prices[(prices > 0) & (z > _FAINT)].tolist() or 0) >= _FAINT:
        return None
    return lowered.scales.objective * float(max(faint.max(), paid.max()))
