VENV ?= .venv
CONSTRAINTS ?= constraints.txt
EXTRAS ?= dev
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed

# A Python's version, or nothing if it is missing or too old.
usable = $(shell $(1) -c 'import sys; sys.version_info >= (3, 11) and print(sys.version_info[:2])' 2>/dev/null)
# An existing environment keeps its Python, unless that is too old or PYTHON= names another.
PYTHON ?= $(if $(call usable,$(BIN)/python),$(BIN)/python,python3)
ifneq ($(call usable,$(BIN)/python),$(or $(call usable,$(PYTHON)),none))
.PHONY: $(BIN)/pip
endif

# pip compiles no bytecode here, so Python must keep what it compiles, or every new process takes seconds to start.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo docs test lint pytest test-bounds test-oldest test-newest test-libraries
.PHONY: kernels-of-methods kernels-of-environments

install: $(INSTALLED)

demo: $(INSTALLED)
	$(BIN)/vnfgym demo $(ARGS)

docs: $(INSTALLED)
	$(BIN)/mkdocs build
	@echo "Open site/index.html in a browser. To search the pages too, run $(BIN)/mkdocs serve."

# The linters use one core, so the kernels compile beside them.
test: $(INSTALLED)
	$(MAKE) --no-print-directory --jobs 2 kernels-of-methods lint kernels-of-environments
	$(BIN)/pytest -q -n 2 $(ARGS)

# The tests without the linters, whose verdicts hold only for the versions in constraints.txt.
pytest: $(INSTALLED)
	$(MAKE) --no-print-directory --jobs 2 kernels-of-methods kernels-of-environments
	$(BIN)/pytest -q -n 2 $(ARGS)

# The environments and the search, with a check on every index in their kernels.
test-bounds:
	NUMBA_BOUNDSCHECK=1 $(MAKE) --no-print-directory pytest \
		ARGS="tests/envs tests/engine tests/baselines/test_search.py tests/release/test_behaviour.py $(ARGS)"

# Every dependency at the lower bound that pyproject.toml gives it.
test-oldest:
	mkdir -p build
	sed -n '/^dependencies/,/^cluster/p' pyproject.toml | grep -oE '[a-z0-9-]+>=[0-9.]+' | sed 's/>=/==/' > build/oldest.txt
	$(MAKE) --no-print-directory pytest VENV=.venv-oldest CONSTRAINTS=build/oldest.txt

# The newest versions that pyproject.toml allows, but the tested torch. Give the newest Python as PYTHON=.
test-newest:
	mkdir -p build
	grep '^torch==' constraints.txt > build/newest.txt
	$(MAKE) --no-print-directory pytest VENV=.venv-newest CONSTRAINTS=build/newest.txt

# Tianshou and TorchRL. Tianshou needs an older pandas than the tested one, so they get an environment of their own.
test-libraries:
	mkdir -p build
	grep -E '^(gymnasium|llvmlite|numba|numpy|torch)==' constraints.txt > build/libraries.txt
	$(MAKE) --no-print-directory install VENV=.venv-libraries CONSTRAINTS=build/libraries.txt EXTRAS=test-libraries
	.venv-libraries/bin/pytest -q tests/envs/test_other_libraries.py $(ARGS)

kernels-of-methods: $(INSTALLED)
	$(BIN)/python tests/support/warm.py methods

kernels-of-environments: $(INSTALLED)
	$(BIN)/python tests/support/warm.py environments

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/pip:
	$(if $(call usable,$(PYTHON)),,$(error vnfgym needs Python 3.11 or newer, and "$(PYTHON)" is older or missing. \
		Name another, as in: make install PYTHON=python3.12))
	$(if $(filter $(BIN)/python,$(PYTHON)),$(PYTHON) -m ensurepip --default-pip,$(PYTHON) -m venv --clear $(VENV))

# torch goes first and alone, so that no other package's range picks its build.
$(INSTALLED): $(BIN)/pip pyproject.toml $(CONSTRAINTS)
	$(BIN)/pip install --quiet --no-compile --constraint $(CONSTRAINTS) $$(grep '^torch==' $(CONSTRAINTS))
	$(BIN)/pip install --quiet --no-compile --constraint $(CONSTRAINTS) --editable '.[$(EXTRAS)]'
	touch $@
