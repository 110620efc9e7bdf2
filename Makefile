PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
PYTEST := $(BIN)/pytest -n auto --dist worksteal --durations 10

.PHONY: demo test test-slow test-release kernels lint bench

demo: $(INSTALLED)  ## A mesh under plain and planned back-pressure, and a report of the two
	$(BIN)/python -m netsim.cli.demo

test: kernels  ## The quick tests, and the examples in docstrings
	$(PYTEST)

test-slow: kernels  ## The manual, the installs, and a sample of each long check. CI runs these too
	$(PYTEST) -m "slow and not release"

test-release: kernels  ## Whole error-rate tables, full studies, and every test at the lowest versions
	$(PYTEST) -m release

kernels: $(INSTALLED)  ## Compile once, before the tests' workers start
	$(BIN)/python tests/compile_kernels.py

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(INSTALLED)  ## The speed targets. ONLY names groups; ONLY=--help lists them all
	$(BIN)/python -m benchmarks $(ONLY)

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[dev]'
	touch $@
