PYTHON ?= python3
BIN := .venv/bin
PIP := -m pip install --quiet --disable-pip-version-check
INSTALL := $(BIN)/python $(PIP) --constraint constraints.txt
PROGRESS := while read -r line; do case "$$line" in Collecting*|Processing*) printf .;; "Installing collected"*) echo " unpacking";; esac; done
PINS := pyproject.toml client/pyproject.toml constraints.txt

# The tests start Sayso many times.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-exhaustive test-frameworks test-install test-mcp-gate test-renderers test-faults test-faults-long test-airflow bench lint constraints

demo: .venv/installed
	@$(BIN)/sayso demo

test: .venv/installed-dev
	$(BIN)/pytest --numprocesses 4 --dist worksteal -m 'not exhaustive'

test-exhaustive: .venv/installed-dev
	$(BIN)/pytest --numprocesses 3 --dist worksteal -m exhaustive

test-frameworks: .venv/installed-frameworks
	$(BIN)/pytest tests/frameworks

test-install: .venv/installed-dev
	$(BIN)/pytest tests/install

test-mcp-gate: .venv/installed-dev tests/mcp_gate/node_modules .venv-langchain-mcp/installed
	$(BIN)/pytest --numprocesses 2 tests/mcp_gate

test-renderers: .venv/installed-dev tests/renderers/node_modules
	$(BIN)/pytest tests/renderers

test-faults: .venv/installed-dev
	$(BIN)/pytest --capture=no tests/faults

test-faults-long: .venv/installed-dev
	SAYSO_FAULT_APPROVALS=2000 $(BIN)/pytest --capture=no tests/faults -k survives

test-airflow: .venv/installed-dev .venv-airflow/installed .venv-airflow-3.4/installed
	$(BIN)/pytest tests/airflow

# ONLY="throughput latency" runs just those.
bench: .venv/installed-dev .venv-peer/installed
	$(BIN)/python -m benchmarks $(ONLY)

# mypy reads the frameworks' own types to check the client's modules for them.
lint: .venv/installed-frameworks
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Needs uv. Keeps the pins that still fit; add --upgrade to move them.
constraints:
	uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate \
		pyproject.toml --output-file constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Sayso needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: $(PINS) | $(BIN)/python
	@echo "Installing Sayso into .venv, which takes a minute or two the first time."
	@rm -f $@
	@($(subst --quiet,,$(INSTALL)) --editable . --editable client && touch $@) | $(PROGRESS)
	@test -f $@

.venv/installed-dev: $(PINS) | $(BIN)/python
	$(INSTALL) --editable '.[dev]' --editable client
	@touch $@ .venv/installed

.venv/installed-frameworks: .venv/installed-dev
	$(INSTALL) --editable '.[frameworks]'
	@touch $@

%/node_modules: %/package.json
	npm install --silent --no-package-lock --ignore-scripts --prefix $*
	@touch $@

.venv-airflow/installed: tests/airflow/requirements.txt
.venv-peer/installed: benchmarks/peer-requirements.txt
.venv-langchain-mcp/installed: tests/mcp_gate/requirements.txt
.venv-airflow/installed .venv-peer/installed .venv-langchain-mcp/installed:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python $(PIP) --requirement $<
	@touch $@

.venv-airflow-3.4/installed: tests/airflow/requirements-3.4.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python $(PIP) --no-deps --requirement $<
	@touch $@
