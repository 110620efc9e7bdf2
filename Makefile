PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
WITH_SPHINX := .venv/with-sphinx
WITH_TORCH := .venv/with-torch
PYTEST := $(BIN)/pytest -n auto --dist worksteal --durations 10

.PHONY: demo docs test test-slow test-training test-release kernels lint bench

demo: $(INSTALLED)  ## A mesh under plain and planned back-pressure, and a report of the two
	$(BIN)/python -m netsim.cli.demo

docs: $(WITH_SPHINX)  ## The manual as a web site. It runs every example, unless SPHINXOPTS="-D plot_gallery=0"
	rm -rf docs/_build docs/gallery docs/reference/generated
	$(BIN)/python -m sphinx --quiet --fail-on-warning $(SPHINXOPTS) --doctree-dir docs/_build/doctrees docs docs/_build/html
	@echo "Open docs/_build/html/index.html"

test: kernels  ## The quick tests, and the examples in docstrings
	$(PYTEST)

test-slow: kernels  ## The manual, the installs, and a sample of each long check. CI runs these too
	$(PYTEST) -m "slow and not release"

test-training: kernels $(WITH_TORCH)  ## The objective in PyTorch and JAX, and the two examples that train, at a small size
	$(PYTEST) -m "training and not release"

test-release: kernels $(WITH_TORCH)  ## Whole error-rate tables, full studies and training, and every test at the lowest versions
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

$(WITH_SPHINX): $(INSTALLED)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[docs]'
	touch $@

$(WITH_TORCH): $(INSTALLED)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[training]' jax
	touch $@
