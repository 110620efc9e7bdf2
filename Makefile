PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: demo test test-slow lint bench

demo: $(INSTALLED)  ## A mesh under plain and planned back-pressure, and a report of the two
	$(BIN)/python -m netsim.cli.demo

test: $(INSTALLED)
	$(BIN)/pytest -n auto --dist worksteal

test-slow: $(INSTALLED)  ## Table I, the installs, and other checks that take minutes
	$(BIN)/pytest -m "slow and not release" -n auto --dist worksteal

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
