# `make install PYTHON=/path/to/python` chooses the interpreter of a new .venv.
PYTHON ?= python3 python3.13 python3.12 python3.11 python3.14 python3.15 python
VENV := .venv
BIN := $(VENV)/bin
RECENT := -c 'import sys; sys.exit(sys.version_info < (3, 11))'
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile -c constraints.txt
# pip would byte-compile on one core, and each dependency's own tests too. A file that fails here is compiled on import.
COMPILE := $(BIN)/python -m compileall -qq -j 0 -x '/tests?/' $(VENV)/lib evdsl backends || true
DEMO := out/demo

.PHONY: venv install demo test test-slow lint

venv:
	@$(BIN)/python -m pip --version >/dev/null 2>&1 || { \
	  for python in $(PYTHON); do \
	    $$python $(RECENT) 2>/dev/null && $$python -m venv $(VENV) && exit 0; \
	  done; \
	  echo "evdsl needs Python 3.11 or later, with its venv module: try make PYTHON=/path/to/python" >&2; exit 1; }

# The demo does without the test tools and the readers of OpenDSS and pandapower files.
$(VENV)/installed-core: pyproject.toml constraints.txt | venv
	$(PIP) -e .
	$(COMPILE)
	@touch $@

$(VENV)/installed: pyproject.toml constraints.txt | venv
	$(PIP) -e '.[dev]'
	$(COMPILE)
	@touch $(VENV)/installed-core $@

install: $(VENV)/installed

demo: $(VENV)/installed-core
	$(BIN)/evdsl solve specs/smart_depot.ev -o $(DEMO)
	@echo "Open $(DEMO)/report.html in a browser to see the plan."

test: install
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow"

test-slow: install
	$(BIN)/pytest -n 2 --dist worksteal -m slow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/evdsl fmt --check specs evdsl/library
	$(BIN)/mypy --strict evdsl backends
