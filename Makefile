PYTHON ?= python3
BIN := .venv/bin

.PHONY: assessment test test-slow test-turn test-long test-r lint site

assessment: .venv/.product
	$(BIN)/butterfish-sca fit inputs/butterfish/run.toml --out results

test: .venv/.tools
	$(BIN)/pytest -n 2 --dist loadfile -m "not slow and not long"

test-slow: .venv/.tools
	$(BIN)/pytest -n 2 -m slow

# The share of the long tests that this commit's hash picks.
test-turn: .venv/.tools
	$(BIN)/pytest -n 2 -m long --turn $$(git rev-parse HEAD 2> /dev/null || echo 0)

test-long: .venv/.tools
	$(BIN)/pytest -n 2 -m long

site: .venv/.tools
	$(BIN)/mkdocs build

test-r: .venv/.product
	mkdir -p build && cd build && R CMD build ../r
	cd build && BUTTERFISH_SCA=$(CURDIR)/$(BIN)/butterfish-sca XDG_CACHE_HOME=$(CURDIR)/.pytest_cache/compiled \
		R CMD check --no-manual butterfishsca_*.tar.gz
	grep "Status: OK" build/butterfishsca.Rcheck/00check.log

lint: .venv/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

.venv/.product: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	$(BIN)/python -m compileall -q butterfish_sca
	touch $@

.venv/.tools: .venv/.product
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
