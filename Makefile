PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test test-outside lint proof safeguards bench constraints

demo: .venv/.runtime
	@$(BIN)/access-gateway demo $(ARGS)

# Most tests wait for something, so there are more workers than cores. Without bytecode, each process that they start
# would compile the whole project.
test: MARKED := not outside
test-outside: MARKED := outside
test test-outside: .venv/.dev
	@$(BIN)/python -m compileall -q gateway adapters simulators
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -q -rs -n 5 --dist worksteal -m "$(MARKED)" $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

proof: .venv/.dev
	$(BIN)/python -m tests.faults.harness $(ARGS)

safeguards: .venv/.dev
	$(BIN)/python -m tests.safeguards $(ARGS)

bench: .venv/.dev
	$(BIN)/python -m benchmarks $(ARGS)

# Pins what is installed; upgrade in .venv first.
constraints:
	$(BIN)/python -m pip freeze --exclude-editable > constraints.txt

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv ..."
	@$(INSTALL) --editable . && touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv, with the development tools ..."
	@$(INSTALL) --editable '.[dev]' && touch $@ .venv/.runtime
