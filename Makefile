# Each target makes its own environment. Only Python 3.11 or later is needed beforehand.

RECENT := import sys; sys.exit(sys.version_info < (3, 11))
PYTHON ?= $(shell for name in python3 python python3.14 python3.13 python3.12 python3.11; do \
	$$name -c '$(RECENT)' 2>/dev/null && echo $$name && break; done)

DEMO := .venv
DEV := .venv-dev

.PHONY: demo solvers test lint docs clean

demo: $(DEMO)/installed
	$(DEMO)/bin/voltway assign sioux-falls --out out/assign
	$(DEMO)/bin/voltway swap melbourne --out out/swap
	$(DEMO)/bin/voltway locate germany-trucks --objective investment --choice bounded --gap 0.1 --out out/germany

# The tests use the solvers that are there, and end by saying how to get the rest.
# With bytecode, their many subprocesses need not each parse the source. With worksteal, a worker
# takes the tests in order, so few fixtures are set up twice.
test: $(DEV)/installed
	PATH="$(CURDIR)/$(DEV)/bin:$$PATH" PYTHONDONTWRITEBYTECODE= \
		$(DEV)/bin/python -m pytest -n auto --maxprocesses 4 --dist worksteal $(ARGS); \
	status=$$?; $(DEV)/bin/python -m tests.solvers; exit $$status

# The solvers that pip can add to the tests. cyipopt is built against the system's Ipopt.
solvers: $(DEV)/installed
	$(DEV)/bin/python -m pip install --quiet --editable ".[solvers]"
	if pkg-config --exists ipopt; then $(DEV)/bin/python -m pip install --quiet cyipopt; fi

# mypy cannot follow the package_dir mapping of setup.cfg, so it reads a copy laid out as installed.
lint: $(DEV)/installed
	$(DEV)/bin/ruff check .
	$(DEV)/bin/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed
	cp -R api build/typed/voltway
	cp -R instances models algorithms reports scripts build/typed/voltway
	MYPYPATH=build/typed $(DEV)/bin/mypy -p voltway

docs: $(DEV)/installed
	$(DEV)/bin/python docs/references.py
	$(DEV)/bin/python -m mkdocs build

clean:
	rm -rf $(DEMO) $(DEV) .venv-solvers build dist site *.egg-info .mypy_cache .pytest_cache .ruff_cache

$(DEV)/installed: EXTRAS := [dev]
$(DEMO)/installed $(DEV)/installed: setup.cfg pyproject.toml
	@"$(PYTHON)" -c '$(RECENT)' 2>/dev/null || \
		{ echo "voltway needs Python 3.11 or later: make PYTHON=/path/to/python"; exit 1; }
	"$(PYTHON)" -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --editable ".$(EXTRAS)"
	touch $@
