PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PEERS := build/peers
LOWEST := build/lowest

.PHONY: calibrate test test-lowest lint bench shipped clean

calibrate: $(VENV)/.installed
	$(BIN)/forkcal calibrate experiment=tour

test: lint
	$(BIN)/pytest -n 2 --dist worksteal -ra

# The tests, on the lowest version of each library that pyproject.toml allows.
test-lowest: $(VENV)/.installed-dev
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --seed --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --editable ".[dev]"
	$(LOWEST)/bin/pytest -n 2 --dist worksteal -ra

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/typing/forkcal
	ln -sfn ../../../models build/typing/forkcal/models
	ln -sfn ../../../pipeline build/typing/forkcal/pipeline
	MYPYPATH=build/typing $(BIN)/mypy -p forkcal

bench: $(VENV)/.installed-dev $(PEERS)/.installed
	PYTHONPATH=tests/support $(BIN)/python tests/benchmarks/run.py --peers $(PEERS)/bin/python $(ONLY)

shipped: $(VENV)/.installed
	$(BIN)/forkcal calibrate experiment=full out=artifacts/default

clean:
	rm -rf $(VENV) build

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[dev]"
	touch $@ $(VENV)/.installed

# The peers pin libraries of their own, so they get an environment of their own.
$(PEERS)/.installed: tests/benchmarks/peers.txt
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/python -m pip install --quiet -r $<
	touch $@
