PYTHON ?= python3
BIN := .venv/bin

.PHONY: run lint test test-all

run: .venv/installed
	$(BIN)/python train.py closeout=replacement d=100

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint
	$(BIN)/pytest -q -n 2 --dist worksteal -m 'not slow'

test-all: lint
	$(BIN)/pytest -q -n 2 --dist worksteal

.venv/installed: pyproject.toml requirements.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check -r requirements.txt -e '.[dev]'
	$(BIN)/python -m compileall -q src  # pip leaves this out of an editable install
	touch $@
