PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist loadfile

.PHONY: demo test lint manual wheel

demo: $(VENV)/plot.installed
	TF_CPP_MIN_LOG_LEVEL=3 $(BIN)/python examples/quickstart.py

test: $(VENV)/dev.installed
	$(PYTEST) -m "not manual"

# Runs every example, and every code block of the README and the docs.
manual: $(VENV)/dev.installed
	$(PYTEST) -m manual --dist load

lint: $(VENV)/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Builds the wheel, and runs a shipped model from it outside the checkout.
wheel: $(VENV)/dev.installed
	.ci/check-wheel $(abspath $(BIN))/python

$(VENV)/%.installed: setup.cfg
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
