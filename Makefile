PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -n auto --maxprocesses 4

.PHONY: demo test test-slow lint docs tutorials dev

demo: $(VENV)/.product
	$(BIN)/lyzflow demo

# The tests make many large arrays, which glibc would otherwise map and clear one by one.
test test-slow: export MALLOC_MMAP_THRESHOLD_ = 1000000000
test test-slow: export MALLOC_TRIM_THRESHOLD_ = 1000000000
test test-slow: export OPENBLAS_NUM_THREADS = 1

test: dev
	$(PYTEST) -m "not slow" --dist loadfile

test-slow: dev
	$(PYTEST) -m slow --dist worksteal

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: dev
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env docs docs/_build/html
	@echo "Open docs/_build/html/index.html in a browser."

tutorials: dev
	$(BIN)/python tutorials/refresh.py

dev: $(VENV)/.dev

$(VENV)/.product: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: $(VENV)/.product
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
