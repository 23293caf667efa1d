# Every target sets up what it needs in .venv. Choose the interpreter with `make PYTHON=python3.12`.
VENV ?= .venv
PYTHON ?= $(shell for python in python3 python3.13 python3.12 python3.11; do \
	$$python -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null \
	&& { echo $$python; break; }; done)
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed

.PHONY: help install demo test bench lint format

help:
	@echo "make demo      track simulated targets through an embedded MQTT broker (ARGS=...)"
	@echo "make test      run the tests (ARGS=... goes to pytest)"
	@echo "make bench     measure trackd and its peers; rewrites docs/benchmarks.md (ARGS=...)"
	@echo "make lint      check style, formatting and types"
	@echo "make format    reformat the code"
	@echo "make install   only set up $(VENV); the command is then $(BIN)/trackd"

install: $(INSTALLED)

demo: $(INSTALLED)
	$(BIN)/trackd demo $(ARGS)

test: $(INSTALLED)
	$(BIN)/python -m pytest -n 2 --dist loadfile $(ARGS)

bench: $(INSTALLED)-bench
	$(BIN)/python -m benchmarks $(ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

format: $(INSTALLED)
	$(BIN)/ruff check --select I --fix .
	$(BIN)/ruff format .

$(INSTALLED): pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --disable-pip-version-check --editable '.[dev]'
	@touch $@

$(INSTALLED)-bench: $(INSTALLED)
	$(BIN)/python -m pip install --disable-pip-version-check --editable '.[bench]'
	$(BIN)/python -m pip install --disable-pip-version-check --no-deps 'norfair==2.3.0'
	@touch $@

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "trackd needs Python 3.11 or later: set PYTHON=..." >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)
