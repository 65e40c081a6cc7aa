PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
VENV_MIN ?= .venv-min

.PHONY: demo test test-slow test-min lint bench figures

demo: $(VENV)/.installed
	@echo "GEANT, with 7 of its 22 routers upgraded: each controller meets the same traffic."
	@$(BIN)/overlaylab compare geant --slots 2400 --warmup 1200 --trace-slots 2000:2050 --out results/demo --force

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n auto --dist worksteal $(TESTS)

test-slow: $(VENV)/.installed-dev
	$(BIN)/pytest -n auto --dist worksteal -m slow

# The quick tests, with every dependency at its stated minimum. Those have wheels for Python 3.11.
test-min: $(VENV_MIN)/.installed-min
	NUMBA_CACHE_DIR=$(abspath $(VENV_MIN))/numba $(VENV_MIN)/bin/pytest -n auto --dist worksteal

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

$(VENV_MIN)/.installed-min: pyproject.toml .ci/minimums.py
	@echo "Installing overlaylab and its oldest dependencies into $(VENV_MIN)"
	@test -x $(VENV_MIN)/bin/python || $(PYTHON) -m venv $(VENV_MIN)
	@$(VENV_MIN)/bin/python .ci/minimums.py > $(VENV_MIN)/minimums.txt
	@$(VENV_MIN)/bin/pip install --quiet --disable-pip-version-check -c $(VENV_MIN)/minimums.txt -e ".[test]"
	@touch $@
