PYTHON ?= python3
BIN := .venv/bin
BENCHMARKS ?= exchange webhooks context mail calls turns

.PHONY: demo demo-voice test lint bench chaos

demo: .venv/.server
	$(BIN)/roomkit demo $(ARGS)

demo-voice: .venv/.demo-voice
	$(BIN)/roomkit demo --voice $(ARGS)

test: .venv/.test
	$(BIN)/pytest -q -n auto --maxprocesses 4 $(ARGS)

lint: .venv/.test .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.test
	for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name || exit; done

chaos: .venv/.test
	$(BIN)/python -m tests.chaos $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

# One stamp per extra, so that each is installed once and only when needed.
.venv/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[$*]'
	touch $@
