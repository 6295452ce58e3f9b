PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs tutorials dev

demo: $(VENV)/.product
	$(BIN)/lyzflow demo

# The tests make many large arrays, which glibc would otherwise map and clear one by one.
test: export MALLOC_MMAP_THRESHOLD_ = 1000000000
test: export MALLOC_TRIM_THRESHOLD_ = 1000000000
test: export OPENBLAS_NUM_THREADS = 1
test: dev
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: dev
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env docs docs/_build
	@echo "Open docs/_build/index.html in a browser."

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
