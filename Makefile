PYTHON ?= python3
VENV ?= .venv
RUN = $(VENV)/bin/python
CONSTRAINTS ?= constraints.txt
WORKERS ?= auto
# The lowest releases have no wheels for the newer Pythons.
OLDEST_PYTHON = 3.11
# Set-up skips compiling the modules, most of which are never imported, so Python must cache the rest.
unexport PYTHONDONTWRITEBYTECODE
# As variables, the constraints also reach the pip that fetches setuptools for a build.
export PIP_CONSTRAINT = $(CONSTRAINTS)
export PIP_BUILD_CONSTRAINT = $(CONSTRAINTS)

# The tests that lean most on other libraries.
QUICK_TESTS = -m 'not simulation and not numerical' \
	daskbips tests/data tests/groups tests/results tests/saving \
	tests/estimators/test_scikit_learn.py tests/estimators/test_least_squares.py \
	tests/passes/test_hosts.py tests/passes/test_progress.py

# Another release of numba would overwrite the cache beside the source, so each keeps its own.
apart = VENV=build/$(1) NUMBA_CACHE_DIR="$(CURDIR)/build/$(1)/numba"
LOWEST = $(call apart,lowest) CONSTRAINTS=constraints-lowest.txt PYTHON=python$(OLDEST_PYTHON)

RESOLVE = build/resolver/bin/uv pip compile setup.cfg - --upgrade --quiet --no-header --no-annotate \
	--universal --python-version $(OLDEST_PYTHON) --no-python-downloads

.PHONY: demo test test-lowest test-newest constraints lint docs manual paper reliability bench clean

demo: $(VENV)/has-examples
	$(RUN) -m examples.demo

# The test processes fill the cores between them, so BLAS threads would only contend.
test: $(VENV)/has-test
	OPENBLAS_NUM_THREADS=1 $(RUN) -m pytest -n $(WORKERS) --maxprocesses 4 $(or $(TESTS),-m "not simulation")

# `make test-lowest TESTS=tests` runs all of them.
test-lowest:
	$(MAKE) test $(LOWEST) TESTS="$(or $(TESTS),$(QUICK_TESTS))"

test-newest:
	rm -rf build/newest
	$(MAKE) test $(call apart,newest) CONSTRAINTS=

# uv can resolve for every Python and system at once, and pip only for its own.
constraints: CONSTRAINTS =
constraints:
	$(PYTHON) -m venv --clear build/resolver
	build/resolver/bin/python -m pip install --quiet uv
	echo setuptools | $(RESOLVE) --all-extras --output-file constraints.txt
	sed -nE 's/^ +([A-Za-z0-9_-]+)(\[.*\])?>=([0-9.]+).*/\1==\3/p' setup.cfg > build/bounds.txt
	echo setuptools | $(RESOLVE) --extra test --constraints build/bounds.txt \
		--output-file constraints-lowest.txt

lint: $(VENV)/has-test
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy

docs: $(VENV)/has-docs
	$(RUN) -m sphinx -W --keep-going -q -b html docs build/docs

manual: $(VENV)/has-test
	$(RUN) -m examples.manual

# `make paper QUICK=1` checks the studies in a minute, and leaves the docs' figures alone.
paper: $(VENV)/has-examples
	$(RUN) -m examples.paper $(if $(QUICK),--quick)

# `make reliability ONLY="placebos coverage"` runs some of the studies, and no tests.
reliability: $(VENV)/has-examples
	$(RUN) -m examples.reliability $(ONLY) $(if $(QUICK),--quick)
	$(if $(QUICK)$(ONLY),,$(MAKE) test TESTS="-m simulation")

# `make bench ONLY="peers scaling"` runs some of the benchmarks.
bench: $(VENV)/has-bench
	$(RUN) -m benchmarks $(ONLY) $(if $(QUICK),--quick)

clean:
	rm -rf $(VENV) build

$(RUN):
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-%: setup.cfg $(CONSTRAINTS) | $(RUN)
	$(RUN) -m pip install --quiet --no-compile --editable ".[$*]"
	touch $@
