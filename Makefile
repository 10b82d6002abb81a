# Each target makes the virtual environment it needs, and remakes it when pyproject.toml changes.
PYTHON ?= python3
BIN := .venv/bin
# Each core dependency at exactly the oldest version that pyproject.toml declares.
FLOORS := $(shell sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml)

.PHONY: demo test lint docs test-oldest test-skfolio

demo: .venv/.core
	$(BIN)/python examples/demo.py

test: .venv/.test
	$(BIN)/python -m cvxvar.kernels
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy cvxvar

docs: .venv/.dev
	$(BIN)/mkdocs build --strict

test-oldest: .venv-oldest/.ready
	.venv-oldest/bin/python -m cvxvar.kernels
	.venv-oldest/bin/python -m pytest -q -n auto --maxprocesses 4 tests/core

# skfolio brings cvxpy-base, which overwrites the files of cvxpy, so the two never share an environment.
test-skfolio: .venv-skfolio/.ready
	.venv-skfolio/bin/python -m pytest -q tests/test_hosts.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/.test .venv/.dev: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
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
