"""The lowering itself: one rewrite per problem, and one Model per set of Parameter values."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import cvxpy as cp
import numpy as np

from ..ambiguity.events import BallProbability
from ..ambiguity.expressions import WorstCase, checked_radius
from ..atoms.base import ConvexMeasure
from ..atoms.inputs import nodes
from ..cvxpy_private import reserve_ids
from ..errors import InputError
from ..model.core import Core, Rows
from ..model.model import Model
from ..model.objective import Objective
from ..model.presolve import FarLimits, without_far_limits
from ..model.scaling import Hints, Scales, Signs, scaled
from ..model.term import Replacement
from ..numerics.arrays import Array, dense
from ..runtime.options import Options
from ..runtime.run import Run
from ..terms.smoothed import Smoothed
from ..terms.squares import merged
from .conic import COMPILING, Compiler, Conic
from .draft import Audience
from .passes import require_shallow, rewritten
from .recovery import Evaluator, Recovery, as_of_now

# Kept beside the problems, not on them, so that pickling or copying a problem is unaffected.
_TEMPLATES: WeakKeyDictionary[cp.Problem, dict[Any, "Template"]] = WeakKeyDictionary()


def lower(problem: cp.Problem, options: Options | None = None, hints: Hints | None = None) -> "Lowered":
    """The problem's Model at its Parameters' current values."""
    if not isinstance(problem, cp.Problem):
        raise InputError(f"Expected a cvxpy Problem, not {type(problem).__name__}.")
    options, hints = options or Options(), hints or Hints()
    audience = Audience.of(options)
    with COMPILING:
        templates = _TEMPLATES.setdefault(problem, {})
        key = audience, hints.signs.denominators, hints.signs.inverted
        if key not in templates or not templates[key].still_holds():
            templates[key] = Template(problem, audience, hints.signs)
        return templates[key].instantiate(options, hints)


class Template:
    """Everything about a problem that does not depend on its Parameters' values."""

    def __init__(self, problem: cp.Problem, audience: Audience, signs: Signs) -> None:
        require_shallow(problem)
        every = list(nodes(problem.objective, *problem.constraints))
        reserve_ids(max(getattr(node, "id", 0) or 0 for node in every))
        self.parameters = problem.parameters()
        self.radii = [node.args[-2] for node in every if isinstance(node, WorstCase)]
        self.radii += [node.args[-1] for node in every if isinstance(node, BallProbability)]
        self._require_values()
        draft = self.draft = rewritten(problem, audience, signs)
        self.sense = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
        self.measures = [node for node in every if isinstance(node, ConvexMeasure) and node.auxiliaries()]
        derived = {variable.id for measure in self.measures for variable in measure.auxiliaries()}
        self.variables = [variable for variable in problem.variables() if variable.id not in derived]
        # What a point must meet without the user having listed it.
        self.implicit = [rule for variable in self.variables for rule in variable.domain]
        self.implicit += [rule for node in every if isinstance(node, cp.transforms.indicator) for rule in node.args]
        own = [part for v in self.variables for part in ([cp.real(v), cp.imag(v)] if v.is_complex() else [v])]
        self.own_size = sum(probe.size for probe in own)
        self.probes = list({id(probe): probe for probe in [*own, *self.draft.probes.values()]}.values())
        ends = np.cumsum([probe.size for probe in self.probes])
        self.entries = {id(probe): np.arange(end - probe.size, end) for probe, end in zip(self.probes, ends)}
        goal = (cp.Maximize if draft.maximise else cp.Minimize)(draft.goal)
        self.compiler = Compiler(goal, [rule.constraint for rule in draft.rules], self.probes)

    def still_holds(self) -> bool:
        """Whether the constants with Parameters have the signs that the rewrite took them to have."""
        self._require_values()
        return all((dense(constant.value) * signs >= 0).all() for constant, signs in self.draft.assumed)

    def instantiate(self, options: Options, hints: Hints) -> "Lowered":
        self._require_values()
        layout = _Layout(self, self.compiler.run(options))
        terms: list[Any] = [term for recipe in self.draft.recipes for term in recipe(layout)]
        divisor = None if self.draft.divisor is None else int(layout.columns(self.draft.divisor)[0])
        decisions = np.unique(layout.recovery.matrix.indices)
        core = layout.core()
        steps = {term.key: term.least_step(core) for term in terms if term.key in layout.strict}
        core, terms, scales = scaled(core, terms, layout.recovery.columns(), hints)
        layout.recovery.sizes = scales.columns
        margins = {term.key: term.margin(hints.margin) for term in terms if term.key in layout.strict}
        core = core.with_bounds(list(margins), list(margins.values()), list(margins.values()))
        # Where no value lies between 0 and the margin, the margin changes nothing.
        assumed = [column for column, margin in margins.items() if margin * scales.columns[column] > steps[column]]
        model = Model(core, tuple(terms), decisions)
        model = merged(model.replaced(lambda term, core: term.simplified(core)) or model)
        model, far = without_far_limits(model, scales.reach) if hints.relax_far_limits else (model, None)
        smoothings = {layout.column(tail.variable): tail.smoothing for tail in self.draft.tails}
        model = _smoothed(model, smoothings, cones=not options.out_of_sample)
        unit, draft = scales.objective / (1.0 if divisor is None else scales.columns[divisor]), self.draft
        objective = Objective(self.sense, unit, draft.outer, draft.factor, float(np.sum(draft.offset.value)))
        return Lowered(replace(model, divisor=divisor), objective, self, layout, scales, hints, far, assumed)

    def _require_values(self) -> None:
        for parameter in self.parameters:
            if parameter.value is None:
                raise InputError(f"The Parameter {parameter.name()} has no value. Set its .value before solving.")
        for radius in self.radii:
            checked_radius(radius.value)


def _smoothed(model: Model, smoothings: dict[int, float], cones: bool) -> Model:
    """The terms that are known by these columns become smoothed ones, or if they may and can, cones of the core."""

    def rule(term: Any, core: Core) -> Replacement:
        if not (smoothing := smoothings.get(term.key)):
            return core, [term]
        return Smoothed.of(term, smoothing).simplified(core) if cones else (core, [Smoothed.of(term, smoothing)])

    return replace(model.replaced(rule) or model, keys=frozenset(smoothings))


class _Layout:
    """Gives each probed entry a column: the one that it is, or a new one that a row ties to it."""

    def __init__(self, template: Template, conic: Conic) -> None:
        self.template, self.conic, self.strict = template, conic, list[int]()
        self.tied: list[Array] = []  # the entries behind the new columns
        probes, own = conic.probes, template.own_size
        self.recovery = Recovery(template.variables, probes[:own], conic.probe_offset[:own])
        self.place = np.full(probes.shape[0], -1)
        single = np.flatnonzero((np.diff(probes.indptr) == 1) & (conic.probe_offset == 0))
        single = single[probes.data[probes.indptr[single]] == 1]
        self.place[single] = probes.indices[probes.indptr[single]]

    def columns(self, *probes: cp.Expression) -> Array:
        entries = np.concatenate([np.zeros(0, dtype=int), *(self.template.entries[id(probe)] for probe in probes)])
        columns = self.place[entries]
        new = np.ones(len(columns), dtype=bool)
        new[np.unique(columns, return_index=True)[1]] = False
        new |= columns < 0
        columns[new] = self.conic.core.size + sum(map(len, self.tied)) + np.arange(new.sum())
        self.tied.append(entries[new])
        self.place[entries] = np.where(self.place[entries] < 0, columns, self.place[entries])
        return columns

    def column(self, variable: cp.Variable) -> int:
        return int(self.place[self.template.entries[id(variable)][0]])

    def evaluator(self, sources: list[cp.Expression], columns: Array) -> Callable[[Array], Array]:
        return Evaluator(self.recovery, list(map(as_of_now, sources)), columns)

    def tighten(self, variable: cp.Variable) -> None:
        self.strict.append(self.column(variable))

    def core(self) -> Core:
        core, entries = self.conic.core, np.concatenate([np.zeros(0, dtype=int), *self.tied])
        if not entries.size:
            return core
        offset = self.conic.probe_offset[entries]
        ties = Rows.of(np.arange(core.size), self.conic.probes[entries], -offset, -offset)
        return core.with_columns(len(entries)).with_rows(ties.plus(core.size + np.arange(len(entries)), -1.0))


@dataclass(frozen=True, eq=False)
class Lowered:
    """A Model, and the way back to the user's terms."""

    model: Model
    objective: Objective
    template: Template
    layout: _Layout
    scales: Scales
    hints: Hints
    far: FarLimits | None
    margins: list[int]  # the columns that are fixed above 0 to make a strict inequality solvable

    def run(self, options: Options, began: float | None = None) -> Run:
        return Run(self.model, options, self.objective, began, self.far, self.margins, self.layout.recovery)

    def values(self, z: Array) -> dict[int, Array]:
        """The user's variables by id, with the solver's last digits put inside the bounds and onto whole numbers."""
        core = self.model.core
        return self.layout.recovery.values(core.rounded(np.clip(z, core.lower, core.upper)) + 0.0)

    def size_of(self, variable: cp.Variable) -> Array:
        """The sizes that the variable's entries were expected to have. Integers have no rounding error, and none."""
        return self._expected[variable.id]

    @cached_property
    def _expected(self) -> dict[int, Array]:
        return self.layout.recovery.magnitudes(np.minimum(self.scales.reach, 1.0) * ~self.model.core.integer)

    def current_point(self) -> Array | None:
        """The columns that terms read, at the variables' current values; None if those are missing."""
        z, layout = np.zeros(self.model.core.size), self.layout
        entries = np.full(len(layout.place), np.nan)
        for probe in self.template.probes:
            origin = self.template.draft.origins.get(id(probe))
            with np.errstate(all="ignore"):
                value = (probe if origin is None else origin).value
            if value is not None:
                entries[self.template.entries[id(probe)]] = dense(value).ravel()
            elif origin is not None:
                return None
        known = (layout.place >= 0) & np.isfinite(entries)
        z[layout.place[known]] = entries[known]
        z[layout.conic.core.size :] = np.nan_to_num(entries[np.concatenate([np.zeros(0, dtype=int), *layout.tied])])
        return z / self.scales.columns

    def duals(self, value: float, rows: Array, columns: Array, cones: Array) -> list[tuple[cp.Constraint, Any]]:
        """The user's constraints with their dual values, from the multipliers of the scaled core at this value."""
        scales, core, slope = self.scales, self.model.core, self.objective.slope(value)
        columns = np.where(core.integer, 0.0, columns[: core.size])  # they were fixed, which is no bound of the user's
        cones = slope * cones[: len(scales.cones)] / scales.cones
        by_id = self.layout.conic.constraint_duals(
            slope * rows[: len(scales.rows)] / scales.rows,
            slope * columns / scales.columns,
            cones if scales.turn is None else cones @ scales.turn,
        )
        found: dict[int, tuple[cp.Constraint, Any]] = {}
        for twin, _, constraint, factor in self.template.draft.rules:
            if constraint is not None and (key := twin.id) in by_id:
                dual = (
                    by_id[key]
                    if isinstance(factor, int) and factor == 1
                    else by_id[key] * getattr(factor, "value", factor)
                )
                found[constraint.id] = constraint, dual + found[constraint.id][1] if constraint.id in found else dual
        return list(found.values())
