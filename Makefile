# Needs Python 3.11 or later with venv, and a C++17 compiler. Everything else goes into $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNELS := pyproject.toml CMakeLists.txt $(wildcard kernels/*.h kernels/cpu/*)

.PHONY: demo test test-quick test-slow mutations examples lint docs

demo: $(VENV)/.installed
	$(BIN)/fwi run configs/demo.yaml --restart
	@echo "The breast beside its truth: runs/demo/image.png. The report: runs/demo/report.html"

test: $(VENV)/.test
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow"

test-quick: $(VENV)/.test
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow" $$(grep -v '^#' tests/quick.txt)

test-slow: $(VENV)/.test
	$(BIN)/pytest -q -n 2 --dist worksteal -m slow

mutations: $(VENV)/.test
	$(BIN)/python -m tools.mutations --sample 8

examples: $(VENV)/.frameworks
	$(BIN)/python -m tools.examples

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# With -q, MkDocs would hide the warnings on which --strict fails.
docs: $(VENV)/.lint
	$(BIN)/mkdocs build --strict

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: $(KERNELS) | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.frameworks: $(KERNELS) | $(BIN)/python
	$(BIN)/pip install -q -e '.[cluster,torch,jax]'
	touch $@ $(VENV)/.installed

$(VENV)/.test $(VENV)/.lint: $(KERNELS) | $(BIN)/python
	$(BIN)/pip install -q -e '.[$(subst .,,$(@F))]'
	touch $@ $(VENV)/.installed
