PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable

# Bytecode is written on first use. Without it, every start of a daemon takes seconds longer.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint bench install

demo: $(VENV)/.installed
	$(BIN)/replanner-sim demo $(if $(MAP),"$(MAP)") $(ARGS)

test: $(VENV)/.installed-test
	$(BIN)/python -c 'from replanner.warmup import warm_up; warm_up()'
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed-bench
	$(BIN)/replanner-sim bench $(if $(MAP),"$(MAP)") $(ARGS)

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(INSTALL) .
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/pip
	$(INSTALL) ".[$*]"
	@touch $@

# Debian's Python makes an environment without pip unless python3-venv is installed.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV) || { $(PYTHON) -m venv --without-pip $(VENV) && $(PYTHON) -m pip --python $(BIN)/python install --quiet pip; }
