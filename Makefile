# The newest that runs, since it gets the newest jax.
PYTHON ?= $(shell for p in python3.14 python3.13 python3.12 python3; do $$p -c '' 2>/dev/null && echo $$p && break; done)
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint docs examples notebooks notebooks-small benchmark accelerator

demo: $(VENV)/demo.installed
	$(BIN)/jaxsv demo --plot volatility.png

test: $(VENV)/test.installed
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder $(TESTS)

test-slow: $(VENV)/test.installed
	$(BIN)/pytest -n auto --maxprocesses 4 -m 'slow or costly'

lint: $(VENV)/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/docs.installed
	$(BIN)/python -m docs.tools.manual

examples: $(VENV)/test.installed
	$(BIN)/python -m docs.tools.examples

notebooks: $(VENV)/notebooks.installed
	$(BIN)/python notebooks/run.py

notebooks-small: $(VENV)/notebooks.installed
	$(BIN)/python notebooks/run.py --small

benchmark: $(VENV)/test.installed
	$(BIN)/python -m benchmarks headline
	$(BIN)/python -m benchmarks whole_job

accelerator: $(VENV)/test.installed
	$(BIN)/python -m benchmarks accelerator --minutes 20

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# One stamp for each extra in pyproject.toml.
$(VENV)/%.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
