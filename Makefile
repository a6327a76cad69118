PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

# pip compiles no bytecode here, so Python must keep what it compiles, or every new process takes seconds to start.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test lint kernels-of-methods kernels-of-environments

install: $(INSTALLED)

demo: $(INSTALLED)
	$(BIN)/vnfgym demo $(ARGS)

# The linters use one core, so the kernels compile beside them.
test: $(INSTALLED)
	$(MAKE) --no-print-directory --jobs 2 kernels-of-methods kernels-of-environments
	$(BIN)/pytest -q -n 2 $(ARGS)

kernels-of-methods: $(INSTALLED)
	$(BIN)/python tests/support/warm.py methods

kernels-of-environments: lint
	$(BIN)/python tests/support/warm.py environments

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# torch goes first and alone, so that no other package's range picks its build.
$(INSTALLED): pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt $$(grep '^torch==' constraints.txt)
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable '.[dev]'
	touch $@

# Tianshou needs an older pandas than the tested one, so these tests get a virtual environment of their own.
LIBRARIES := build/libraries

.PHONY: test-libraries

test-libraries: $(LIBRARIES)/.installed
	$(LIBRARIES)/bin/pytest -q tests/envs/test_other_libraries.py $(ARGS)

$(LIBRARIES)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv --clear $(LIBRARIES)
	grep -E '^(gymnasium|llvmlite|numba|numpy|torch)==' constraints.txt > $(LIBRARIES)/constraints.txt
	$(LIBRARIES)/bin/pip install --quiet --no-compile $$(grep '^torch==' constraints.txt)
	$(LIBRARIES)/bin/pip install --quiet --no-compile --constraint $(LIBRARIES)/constraints.txt --editable '.[test-libraries]'
	touch $@
