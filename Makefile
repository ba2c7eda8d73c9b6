PYTHON ?= python3
BIN := .venv/bin
STUBS_OUT ?= .
# Compiling every module ahead takes half of the time and 80 MB; Python compiles those it uses.
PIP := $(BIN)/python -m pip install --no-compile --disable-pip-version-check --editable
# More processes than cores, as many tests wait on a server. Each file shares its own.
JOBS ?= 4
PARALLEL := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses=$(JOBS) --dist=loadfile

# Two stamps, so that the demo does not wait for the development tools to install.
INSTALLED := .venv/.installed
DEV := .venv/.installed-dev

.PHONY: help install demo test test-trials test-system lint bench stubs stack

help:  ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:/ { printf "%-12s %s\n", $$1, $$2 }' Makefile

install: $(INSTALLED)  ## Install the truemean command in .venv

demo: $(INSTALLED)  ## Run the testbed as local processes; ARGS go to `truemean up`
	@$(BIN)/truemean up $(ARGS)

test: $(DEV)  ## Run the quick tests; ARGS go to pytest
	$(PARALLEL) -m 'not trial' $(ARGS)

test-trials: $(DEV)  ## Run the long trials: kills, replicas, browsers and statistics
	$(PARALLEL) -m trial $(ARGS)

test-system: $(DEV)  ## Run the tests of containers, and of fresh installations
	$(BIN)/python -m pytest tests/system $(ARGS)

lint: $(DEV)  ## Check style, formatting, types and the layers of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

bench: $(DEV)  ## Run every benchmark, or those named in ARGS
	$(BIN)/python -m benchmarks $(ARGS)

stubs: $(DEV)  ## Regenerate the gRPC stubs from proto/
	$(BIN)/python -m grpc_tools.protoc -I proto --python_out=$(STUBS_OUT) --pyi_out=$(STUBS_OUT) \
		--grpc_python_out=$(STUBS_OUT) proto/truemean/v1/ingest.proto

stack: $(DEV)  ## Regenerate docker-compose.yml, problem/ and scenarios/
	$(BIN)/truemean deploy compose --out . --build-context . --force

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("truemean needs Python 3.11 or newer. Name one, as in: make demo PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

$(INSTALLED): pyproject.toml | $(BIN)/pip
	@echo "Installing truemean in .venv ..."
	@$(PIP) .
	@echo "Installed. To use the truemean command in a terminal, first run:  . $(BIN)/activate"
	@touch $@

$(DEV): pyproject.toml | $(BIN)/pip
	@echo "Installing truemean and its development tools in .venv ..."
	@$(PIP) '.[dev]'
	@touch $@ $(INSTALLED)
