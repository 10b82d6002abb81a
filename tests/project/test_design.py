"""The design that docs/architecture.md describes: imports point one way, and new parts are one piece each."""

import ast
import re
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
from reference import ROOT, portfolio, returns

import cvxvar as cv
from cvxvar.algorithms.table import execute
from cvxvar.bounds import table as bounds
from cvxvar.bounds.bound import Bound, Verdict
from cvxvar.heuristics import table as heuristics
from cvxvar.heuristics.heuristic import Heuristic
from cvxvar.lowering.lowered import lower
from cvxvar.model.core import Rows
from cvxvar.model.term import Term
from cvxvar.runtime.options import Options
from cvxvar.runtime.run import Run

PACKAGE = ROOT / "cvxvar"


def test_each_folder_imports_only_from_those_above_it_in_the_docs():
    order = re.findall(r"^\| `(\w+)/` \|", (ROOT / "docs" / "architecture.md").read_text(), re.M)
    assert sorted(order) == sorted(path.parent.name for path in PACKAGE.glob("*/__init__.py"))
    for path in PACKAGE.glob("*/**/*.py"):
        parts = path.relative_to(PACKAGE).parts
        for node in ast.parse(path.read_text()).body:
            if isinstance(node, ast.ImportFrom) and node.level == len(parts) and node.module:
                other = node.module.split(".")[0]
                assert other not in order[order.index(parts[0]) + 1 :], f"{'/'.join(parts)} imports {other}"


def test_no_module_outside_terms_tests_the_kind_of_a_term():
    sources = [path.read_text() for path in (PACKAGE / "terms").glob("*.py")]
    kinds = {name for source in sources for name in re.findall(r"^class (\w+)\((?:Term|Tail)\)", source, re.M)}
    pattern = re.compile(rf"(isinstance|type)\(.*\b({'|'.join(kinds)})\b")
    assert len(kinds) > 8
    assert [p.name for p in PACKAGE.rglob("*.py") if p.parent.name != "terms" and pattern.search(p.read_text())] == []


@dataclass(frozen=True, eq=False)
class Farthest(Term):
    """`z[level]` is at most the larger of two columns."""

    columns: np.ndarray
    level: int
    soft: bool = True

    def reached(self, z):
        return z[self.columns].max()

    def restriction(self, core, z):
        return core.with_rows(Rows.of([self.columns[z[self.columns].argmax()], self.level], [1.0, -1.0], 0.0)), [], z


def test_a_new_kind_of_term_is_searched_with_only_its_value_and_its_restriction():
    x, level = cp.Variable(2, nonneg=True), cp.Variable()
    lowered = lower(cp.Problem(cp.Minimize([1, 2] @ x), [x <= 1, level == 1]))
    model = lowered.model.derived(adding=[Farthest(*(own.squeeze() for own in lowered.layout.recovery.columns()))])
    execute(run := Run(model, Options(), lowered.objective))
    assert lowered.values(run.best.z)[x.id] == pytest.approx([1, 0]) and run.best.feasible and run.bound <= run.value


def test_a_new_heuristic_and_a_new_bound_are_one_entry_each(monkeypatch, capsys):
    data = returns(300, 1)

    def only_point(model, run, share, improve):
        run.offer(np.ones(model.core.size))

    def enumeration(model, run, target, decide):
        return Verdict(bound=min(model.assess(np.ones(model.core.size)).value, target))

    monkeypatch.setattr(heuristics, "HEURISTICS", [Heuristic("mine", lambda model: True, only_point, None)])
    monkeypatch.setattr(bounds, "BOUNDS", [Bound("my bound", lambda model, run: True, enumeration, lambda *args: 1e3)])
    monkeypatch.setattr("cvxvar.algorithms.scheduler.begin", lambda model, run: None)
    assert cv.solve(portfolio(data)[0], verbose=True).status == "optimal"
    assert [line.split("  ")[-1] for line in capsys.readouterr().out.splitlines()] == ["mine", "my bound"]
