PYTHON ?= python3
VENV ?= .venv
RUN = $(VENV)/bin/python
# Set-up skips compiling the modules, most of which are never imported, so Python must cache the rest.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint docs manual paper reliability bench clean

demo: $(VENV)/has-examples
	$(RUN) -m examples.demo

# The test processes fill the cores between them, so BLAS threads would only contend.
test: $(VENV)/has-test
	OPENBLAS_NUM_THREADS=1 $(RUN) -m pytest -n auto --maxprocesses 4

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

reliability: $(VENV)/has-examples
	$(RUN) -m examples.reliability $(if $(QUICK),--quick)

# `make bench ONLY="peers scaling"` runs some of the benchmarks.
bench: $(VENV)/has-bench
	$(RUN) -m benchmarks $(ONLY) $(if $(QUICK),--quick)

clean:
	rm -rf $(VENV) build

$(RUN):
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-%: setup.cfg | $(RUN)
	$(RUN) -m pip install --quiet --no-compile --editable ".[$*]"
	touch $@
