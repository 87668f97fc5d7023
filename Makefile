PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench chaos

demo: .venv/.server
	$(BIN)/roomkit demo $(ARGS)

test: .venv/.test
	$(BIN)/pytest -q -n auto --maxprocesses 4 $(ARGS)

lint: .venv/.test .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.test
	$(BIN)/python -m benchmarks.exchange

chaos: .venv/.test
	$(BIN)/python -m tests.chaos $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

# One stamp per extra, so that each is installed once and only when needed.
.venv/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[$*]'
	touch $@
