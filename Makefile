# pgenlib has no wheel for Python 3.15 yet, so the version in .python-version is preferred.
PYTHON ?= $(shell command -v python$$(cat .python-version) || echo python3)
VENV ?= .venv
BIN := $(VENV)/bin
# Tests run side by side, so threads inside each would only fight for the same cores.
# Three processes keep two cores busy, since many tests wait on servers.
PYTEST := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 3
BY_FILE := --dist loadfile --no-loadscope-reorder

.PHONY: demo install test end-to-end verify lint bench lock

demo: $(VENV)/.runtime
	$(BIN)/dyepack demo

install: $(VENV)/.runtime

test: $(VENV)/.dev
	$(PYTEST) $(BY_FILE) -m "not slow and not end_to_end" $(TESTS)

end-to-end: $(VENV)/.dev
	$(PYTEST) $(BY_FILE) -m "not slow and end_to_end" $(TESTS)

verify: $(VENV)/.dev
	$(PYTEST) --maxschedchunk 1 -m slow $(TESTS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.dev
	$(BIN)/python -m tests.benchmarks $(BENCH)

# Needs uv. Run it after changing the dependencies in pyproject.toml.
lock:
	uv pip compile -q --universal --python-version 3.14 --no-header --no-annotate \
		--extra dev pyproject.toml -o requirements-dev.txt
	uv pip compile -q --universal --python-version 3.14 --no-header --no-annotate \
		-c requirements-dev.txt pyproject.toml -o requirements.txt

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 14) and "dyepack needs Python 3.14 or later: make PYTHON=python3.14")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: requirements.txt pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -r requirements.txt
	$(BIN)/pip install -q --no-deps -e .
	touch $@

$(VENV)/.dev: requirements-dev.txt $(VENV)/.runtime
	$(BIN)/pip install -q --no-compile -r requirements-dev.txt
	touch $@
