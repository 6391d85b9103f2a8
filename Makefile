PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint validate bench mcdc wheel clean

demo: $(VENV)/.has-package
	$(BIN)/fermiac examples run muon_decay
	$(BIN)/fermiac examples run kshort

test: lint
	$(BIN)/pytest -q -n 2

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

validate: $(VENV)/.has-package
	$(BIN)/python -m validation $(FLAGS)

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks $(FLAGS)

# An optional peer of `bench`. It needs an older Numba, and so an environment of its own.
mcdc:
	$(PYTHON) -m venv $(VENV)/mcdc
	$(VENV)/mcdc/bin/python -m pip install --quiet mcdc==0.15.3 mpich

wheel: $(BIN)/python
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir dist .

clean:
	rm -rf $(VENV) dist .mypy_cache .pytest_cache .ruff_cache .hypothesis .import_linter_cache

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-package: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
