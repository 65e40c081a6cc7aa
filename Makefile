PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint bench figures

demo: $(VENV)/.installed
	@$(BIN)/python examples/02_compare_controllers.py

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n auto --dist worksteal

test-slow: $(VENV)/.installed-dev
	$(BIN)/pytest -n auto --dist worksteal -m slow

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed
	@$(BIN)/python benchmarks/performance.py

figures: $(VENV)/.installed
	@$(BIN)/python benchmarks/figures.py
	@$(BIN)/python benchmarks/picture.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	@echo "Installing overlaylab into $(VENV)"
	@$(BIN)/pip install --quiet --disable-pip-version-check -e .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	@echo "Installing overlaylab and its test tools into $(VENV)"
	@$(BIN)/pip install --quiet --disable-pip-version-check -e ".[test,lint]"
	@touch $@ $(VENV)/.installed
