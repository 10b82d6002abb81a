import doctest
import importlib
import json
import pkgutil
import re
import runpy

import cvxpy as cp
import matplotlib.pyplot as plt
import pytest
from reference import ROOT, require_prices

import cvxvar as cv

plt.switch_backend("Agg")
BLOCK = re.compile(r"```python\n(.*?)```", re.DOTALL)
PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if BLOCK.search(page.read_text())]
PAGES.remove(ROOT / "docs" / "tutorial.md")  # it runs as a notebook
EXAMPLES = [
    path
    for path in sorted(ROOT.glob("examples/*.py"))
    if not path.name.startswith(("with_", "market", "stand_in", "tutorial"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_of_a_page_runs_and_solves(page):
    names = {}
    for block in BLOCK.findall(page.read_text()):
        exec(block, names)
    assert any(isinstance(value, cp.Variable) and value.value is not None for value in names.values()) or (
        "frontier" in names
    )
    plt.close("all")


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
@pytest.mark.slow
def test_an_example_prints_or_draws(path, tmp_path, monkeypatch, capsys):
    if "from market" in path.read_text():
        require_prices()
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(path))
    assert capsys.readouterr().out or (tmp_path / f"{path.stem}.png").exists()


@pytest.mark.slow
def test_the_tutorial_runs_as_a_notebook_and_its_page_and_file_are_current():
    require_prices()
    tool = runpy.run_path(str(ROOT / "docs" / "tools" / "tutorial.py"))
    cells, page = tool["notebook"]().cells, (ROOT / "docs" / "tutorial.md").read_text()
    quick = tool["notebook"]()
    for cell in quick.cells:
        cell.source = cell.source.replace('"ME"', '"YE"')  # a fit a year, as one a month takes minutes
    ran = tool["executed"](quick).cells
    kinds = [kind for cell in ran for output in cell.get("outputs", []) for kind in output.get("data", {})]
    assert (kinds.count("text/html"), kinds.count("image/png")) == (2, 3)
    saved = json.loads((ROOT / "docs" / "tutorial.ipynb").read_text())["cells"]
    assert [cell.source for cell in cells] == ["".join(cell["source"]) for cell in saved], "run make tutorial"
    assert all(cell.source in page for cell in cells), "run make tutorial"


def test_each_docstring_example_runs_when_pasted():
    modules = [importlib.import_module(found.name) for found in pkgutil.walk_packages(cv.__path__, "cvxvar.")]
    examples = [example for module in modules for example in doctest.DocTestFinder().find(module, globs={})]
    outcomes = [doctest.DocTestRunner().run(example) for example in examples]
    assert sum(outcome.failed for outcome in outcomes) == 0 < sum(outcome.attempted for outcome in outcomes)


@pytest.mark.parametrize("page", [ROOT / "README.md", ROOT / "docs" / "index.md"], ids=lambda page: page.name)
def test_the_first_model_prints_what_its_page_shows(page, capsys):
    exec(BLOCK.search(page.read_text())[1], {})
    assert f"```text\n{capsys.readouterr().out}```" in page.read_text()


def test_code_in_the_docs_fits_in_88_columns():
    pages = [page.read_text() for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]]
    lines = [line for page in pages for block in page.split("```")[1::2] for line in block.splitlines()]
    lines += re.findall(r">>> .*", "".join(path.read_text() for path in ROOT.glob("cvxvar/**/*.py")))
    assert [line for line in lines if len(line) > 88] == []


def test_the_reference_lists_every_public_name():
    listed = (ROOT / "docs" / "reference.md").read_text()
    assert [name for name in cv.__all__ if f"::: cvxvar.{name}" not in listed] == []
