# `make install PYTHON=/path/to/python` chooses the interpreter of a new .venv.
PYTHON ?= python3 python3.13 python3.12 python3.11 python3.14 python3.15 python
VENV := .venv
BIN := $(VENV)/bin
RECENT := -c 'import sys; sys.exit(sys.version_info < (3, 11))'

.PHONY: install demo test test-slow lint

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml constraints.txt
	@$(BIN)/python -m pip --version >/dev/null 2>&1 || { \
	  for python in $(PYTHON); do \
	    $$python $(RECENT) 2>/dev/null && $$python -m venv $(VENV) && exit 0; \
	  done; \
	  echo "evdsl needs Python 3.11 or later, with its venv module: try make PYTHON=/path/to/python" >&2; exit 1; }
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[dev]'
	$(BIN)/python -m compileall -q evdsl backends
	@touch $@

demo: install
	$(BIN)/evdsl solve specs/shuttle_routing.ev

test: install
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow"

test-slow: install
	$(BIN)/pytest -n 2 --dist worksteal -m slow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/evdsl fmt --check specs evdsl/library
	$(BIN)/mypy --strict evdsl backends
