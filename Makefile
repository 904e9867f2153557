PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PIP = $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test lint bench

demo: $(VENV)/.has-primme
	$(BIN)/etrs demo

# The tests already fill every core, so each gets one BLAS thread.
test: $(VENV)/.has-primme $(VENV)/.with-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 8 $(ARGS)

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.has-primme $(VENV)/.with-bench
	$(BIN)/python -m benchmarks $(ARGS)

$(VENV)/.has-etrs: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(PIP) -e .
	@touch $@

# A failed build says why, and is not tried again until you run `etrs install-primme`.
$(VENV)/.has-primme: $(VENV)/.has-etrs
	-$(BIN)/etrs install-primme
	@touch $@

$(VENV)/.with-%: $(VENV)/.has-etrs
	$(PIP) -e ".[$*]"
	@touch $@
