PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint types kernels broker

demo: .venv/installed
	$(BIN)/boresight demo --out build/demo

# Three workers even on two cores, since many tests wait for servers. They start hundreds of processes, so keep bytecode.
test: .venv/installed-dev
	$(MAKE) --jobs 2 kernels lint types
	env -u PYTHONDONTWRITEBYTECODE $(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports

types: .venv/installed-dev
	$(BIN)/mypy -p boresight

# Compiles the common kernels once, beside the checks. Otherwise each worker would compile them at the same time.
kernels: .venv/installed-dev
	rm -rf build/kernels
	$(BIN)/boresight demo --out build/kernels >/dev/null

broker:
	deploy/kafka/broker.sh

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	@touch $@ .venv/installed
