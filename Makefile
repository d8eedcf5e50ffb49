# Every target sets up what it needs in $(VENV), given only Python 3.11 or newer.

PYTHON ?= python3
VENV ?= .venv
WORKERS ?= 2
TESTS ?= tests

BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -n $(WORKERS) --dist loadfile --durations 8

.PHONY: demo test test-slow test-manual test-floors lint docs benchmark

demo: $(VENV)/.has-gwjax
	$(BIN)/gwjax fit models/mers.toml

# The quick tests mostly wait for XLA, so it optimises less for them. The other targets run the code as users get it.
test: $(VENV)/.has-test
	XLA_FLAGS='--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1' $(PYTEST)

test-slow: $(VENV)/.has-test
	$(PYTEST) -m slow $(TESTS)

test-manual: $(VENV)/.has-dev
	$(PYTEST) -m manual --dist load

# The oldest version of each dependency that pyproject.toml allows. Some were built only for Python 3.11 and 3.12.
test-floors: | $(BIN)/pip
	$(BIN)/python -m venv --clear .venv-floors
	$(BIN)/python tests/floors.py > .venv-floors/floors.txt
	.venv-floors/bin/pip install --quiet --disable-pip-version-check --only-binary :all: -r .venv-floors/floors.txt
	.venv-floors/bin/pip install --quiet --disable-pip-version-check --no-deps .
	.venv-floors/bin/python tests/smoke.py

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.has-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --quiet

benchmark: $(VENV)/.has-gwjax
	$(BIN)/python -m benchmarks

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"gwjax needs Python 3.11 or newer. Name one, as in: make PYTHON=python3.13")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-gwjax: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	$(BIN)/python -m compileall -q gwjax
	@touch $@ $(VENV)/.has-gwjax
