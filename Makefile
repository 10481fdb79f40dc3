PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PEERS := .venv-peers
# In a container there is often no other user, and JupyterLab would refuse to start.
AS_ROOT := $(if $(filter 0,$(shell id -u)),--allow-root)

.PHONY: lab test lint docs tutorials bench coverage

lab: $(VENV)/.lab
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter lab $(AS_ROOT) tutorials/00_tour.ipynb

# Two workers fill two cores, so more threads would only wait for each other.
test: export NBKIN_THREADS = 1
test: export OPENBLAS_NUM_THREADS = 1
# Dozens of processes import nbkin. Even in a container that keeps no bytecode, one compiles it.
test: export PYTHONDONTWRITEBYTECODE =
# nbval runs a notebook's cells in order in one kernel, so a file must stay on one worker.
# The files keep the order that tests/conftest.py gives them.
test: $(VENV)/.dev
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/pytest --nbval -n 2 --dist loadfile --no-loadscope-reorder

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The site is build/docs/html/index.html. Only pages that changed are built again.
docs: $(VENV)/.dev
	$(BIN)/sphinx-build -M html docs build/docs --fail-on-warning --quiet

tutorials: $(VENV)/.dev
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python tutorials/refresh.py
	$(BIN)/python scripts/refresh_manual.py

bench: $(PEERS)/.peers
	$(PEERS)/bin/python benchmarks/run.py

coverage: $(PEERS)/.peers
	for study in benchmarks/coverage_*.py; do $(PEERS)/bin/python $$study || exit 1; done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# The first example of the README and of the manual reads molecular files.
$(VENV)/.lab: EXTRAS = lab,mdtraj
$(VENV)/.dev: EXTRAS = dev
$(VENV)/.lab $(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$(EXTRAS)]"
	touch $@

$(PEERS)/.peers: pyproject.toml benchmarks/requirements.txt
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/python -m pip install --quiet --editable . --requirement benchmarks/requirements.txt
	touch $@
