# Each target makes the virtual environment it needs, and remakes it when pyproject.toml changes.
PYTHON ?= python3
BIN := .venv/bin
# The examples read skfolio's file of prices. Its dependencies stay out, as they would overwrite cvxpy.
PRICES := $(BIN)/python -m pip install -q --no-deps skfolio
# Each core dependency at exactly the oldest version that pyproject.toml declares.
FLOORS := $(shell sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml)

.PHONY: demo test test-slow lint docs tutorial package test-oldest test-skfolio

demo: .venv/.core
	$(BIN)/python examples/demo.py

test: .venv/.test
	$(BIN)/python -m cvxvar.kernels
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m "not slow"

# The examples, the tutorial, the long runs, and most seeds of the random models.
test-slow: .venv/.test
	$(BIN)/python -m cvxvar.kernels
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m slow

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy cvxvar

docs: .venv/.dev
	$(BIN)/mkdocs build --strict

# Rewrites the tutorial's page, pictures and notebook from examples/tutorial.py.
tutorial: .venv/.dev
	$(BIN)/python docs/tools/tutorial.py

# The wheel is built from the source archive, and must run the README's model outside the checkout.
package: .venv/.dev
	rm -rf dist
	$(BIN)/python -m build > /dev/null
	$(BIN)/twine check --strict dist/*
	site=$$(mktemp -d) && $(BIN)/python -m pip install -q --no-deps --target $$site dist/*.whl && \
	  sed -n '/^```python/,/^```$$/{/^```/!p}' README.md > $$site/model.py && \
	  echo "assert cv.__file__.startswith('$$site') and w.value is not None" >> $$site/model.py && \
	  (cd $$site && $(CURDIR)/$(BIN)/python model.py) && rm -r $$site

# Its Numba would overwrite the compiled code of the others.
test-oldest: export NUMBA_CACHE_DIR := $(CURDIR)/.venv-oldest/compiled
test-oldest: .venv-oldest/.ready
	.venv-oldest/bin/python -m cvxvar.kernels
	.venv-oldest/bin/python -m pytest -q -n auto --maxprocesses 4 -m "oldest and not slow"

# skfolio brings cvxpy-base, which overwrites the files of cvxpy, so the two never share an environment.
test-skfolio: .venv-skfolio/.ready
	.venv-skfolio/bin/python -m pytest -q tests/project/test_hosts.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[pandas]"
	$(PRICES)
	touch $@

.venv/.test .venv/.dev: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	$(PRICES)
	touch $@

.venv-oldest/.ready: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install -q -e . $(FLOORS) pytest pytest-xdist hypothesis pandas
	touch $@

.venv-skfolio/.ready: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install -q skfolio highspy clarabel numba threadpoolctl pytest
	$(@D)/bin/python -m pip install -q --no-deps -e .
	touch $@
