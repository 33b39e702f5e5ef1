PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PEERS := build/peers
LOWEST := build/lowest
# A file stays in one process, so the other does not wait for the run folder that its tests share.
SIDE_BY_SIDE := -n 2 --dist loadfile --no-loadscope-reorder -ra

unexport PYTHONDONTWRITEBYTECODE

.PHONY: calibrate test test-lowest kernels lint bench shipped clean

calibrate: $(VENV)/.installed
	$(BIN)/forkcal calibrate experiment=tour

# The kernels are compiled once, beside the linting, and not by every test process for itself.
test: $(VENV)/.installed-dev
	$(MAKE) -j 2 lint kernels
	$(BIN)/pytest $(SIDE_BY_SIDE)

# The tests, on the lowest version of each library that pyproject.toml allows.
test-lowest: $(VENV)/.installed-dev
	$(BIN)/uv venv --quiet --clear --seed --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --editable ".[dev]"
	$(LOWEST)/bin/python tests/support/compile_kernels.py
	$(LOWEST)/bin/pytest $(SIDE_BY_SIDE)

kernels: $(VENV)/.installed-dev
	$(BIN)/python tests/support/compile_kernels.py

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/typing/forkcal
	ln -sfn ../../../models build/typing/forkcal/models
	ln -sfn ../../../pipeline build/typing/forkcal/pipeline
	MYPYPATH=build/typing $(BIN)/mypy -p forkcal
	PYTHONPATH=build/typing $(BIN)/lint-imports --no-cache

bench: $(VENV)/.installed-dev $(PEERS)/.installed
	PYTHONPATH=tests/support $(BIN)/python tests/benchmarks/run.py --peers $(PEERS)/bin/python $(ONLY)

shipped: $(VENV)/.installed
	$(BIN)/forkcal calibrate experiment=full out=artifacts/default

clean:
	rm -rf $(VENV) build

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(BIN)/uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# uv installs several times faster than pip, but does not read pip's settings, such as the address of a mirror.
$(VENV)/.installed-dev: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable ".[dev]" \
		|| $(BIN)/python -m pip install --quiet --no-compile --editable ".[dev]"
	@# This compiles on every core. A few of the libraries' files are not meant to compile.
	-$(BIN)/python -m compileall -qq -j 0 -x '/tests?/' $(VENV)/lib
	touch $@ $(VENV)/.installed

# The peers pin libraries of their own, so they get an environment of their own.
$(PEERS)/.installed: tests/benchmarks/peers.txt
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/python -m pip install --quiet -r $<
	touch $@
