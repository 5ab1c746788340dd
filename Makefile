PYTHON ?= python3
VENV ?= .venv
# The oldest releases have wheels only for the oldest Python that the package supports.
FLOORS_PYTHON ?= python3.11
FLOORS_VENV ?= $(VENV)-floors
BIN = $(VENV)/bin
# The two test processes have a core each, which idle threads would take from one another.
ONE_THREAD = OPENBLAS_NUM_THREADS=1 TF_NUM_INTRAOP_THREADS=1
PYTEST = $(ONE_THREAD) $(BIN)/python -m pytest -n 2 --dist loadfile --no-loadscope-reorder
FLOORS_OPTIONS ?= -n 2 --dist loadfile

.PHONY: demo test lint manual site wheel floors floors-install

demo: $(VENV)/plain.installed
	TF_CPP_MIN_LOG_LEVEL=3 $(BIN)/python examples/precessing_merger.py

test: $(VENV)/dev.installed
	$(PYTEST) -m "not manual"

# Runs every example, and every code block of the README and the docs.
manual: $(VENV)/dev.installed
	$(PYTEST) -m manual --dist load

# Builds the manual in build/site, and fails on a broken link.
site: $(VENV)/dev.installed
	TF_CPP_MIN_LOG_LEVEL=3 $(BIN)/mkdocs build

lint: $(VENV)/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Builds the wheel, and runs a shipped model from it outside the checkout.
wheel: $(VENV)/dev.installed
	.ci/check-wheel $(abspath $(BIN))/python

# Runs a quick subset of the tests with every dependency at its lower bound in setup.cfg.
floors: floors-install
	$(ONE_THREAD) $(FLOORS_VENV)/bin/python -m pytest $(FLOORS_OPTIONS) @.ci/floor-tests

floors-install: $(FLOORS_VENV)/floors.txt

$(FLOORS_VENV)/floors.txt: setup.cfg .ci/floors.py
	$(FLOORS_PYTHON) -m venv --clear $(FLOORS_VENV)
	$(FLOORS_VENV)/bin/python .ci/floors.py > $@.new
	$(FLOORS_VENV)/bin/python -m pip install --quiet --no-compile --prefer-binary --requirement $@.new
	mv $@.new $@

$(VENV)/dev.installed: EXTRAS = [dev]
$(VENV)/%.installed: setup.cfg
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".$(EXTRAS)"
	touch $@
