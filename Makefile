PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: install demo test lint bench constraints

install: .venv/.runtime
	$(BIN)/tieline compile

demo: install
	$(BIN)/tieline demo --once

# Each daemon that a test starts would otherwise parse the source anew, where Python keeps no bytecode.
# The tests of one file share their servers, so they run in one process and in their order.
test: .venv/.dev
	$(BIN)/tieline compile
	$(BIN)/python -m compileall -q service migrations
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.dev
	$(BIN)/tieline compile
	$(BIN)/python -m tests.benchmarks $(ONLY)

# Pins what is installed now, after a dependency was added or upgraded.
constraints:
	$(BIN)/python -m pip freeze --exclude-editable > constraints.txt

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing Tieline into .venv (a minute or two the first time)"
	$(PIP) --editable .
	@touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing Tieline and its test tools into .venv"
	$(PIP) --editable '.[dev]'
	@touch $@ .venv/.runtime
