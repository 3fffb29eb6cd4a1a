PYTHON ?= python3
BIN := .venv/bin

.PHONY: assessment test test-slow lint

assessment: .venv/.product
	$(BIN)/butterfish-sca fit inputs/butterfish/run.toml --out results

test: .venv/.tools
	$(BIN)/pytest -n 2 --dist loadfile -m "not slow"

test-slow: .venv/.tools
	$(BIN)/pytest -n 2 -m slow

lint: .venv/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

.venv/.product: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.tools: .venv/.product
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
