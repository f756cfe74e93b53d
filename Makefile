PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint benchmarks reference lowest

demo: $(VENV)/.installed
	@$(BIN)/adtopt solve instances/led-step-stress.toml

test: $(VENV)/.installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

reference: $(VENV)/.installed
	$(BIN)/python docs/reference.py > docs/api.md

benchmarks: $(VENV)/.installed
	$(BIN)/python -m benchmarks

# The README's commands, on the lowest versions that pyproject.toml allows. `make lowest TESTS=` runs every test.
LOWEST := .venv-lowest
TESTS ?= tests/test_docs.py -k readme
lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) .ci/lowest.py > $(LOWEST)/pins.txt
	$(LOWEST)/bin/pip install --quiet --disable-pip-version-check --requirement $(LOWEST)/pins.txt --editable ".[ipopt,dask,dev]"
	$(LOWEST)/bin/adtopt solve instances/led-step-stress.toml
	$(LOWEST)/bin/adtopt solvers
	OPENBLAS_NUM_THREADS=1 $(LOWEST)/bin/pytest -q -n auto --disable-warnings $(TESTS)

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile --editable ".[ipopt,dask,dev]"
	@touch $@
