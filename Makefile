PYTHON ?= python3
KEYCLOAK := 24.0.5
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: demo test lint conformance conformance-on versions bench clean

demo: $(INSTALLED)
	$(BIN)/pep-middleware demo

test: $(INSTALLED)
	$(BIN)/pytest -q --numprocesses=auto --maxprocesses=4 --dist=loadfile

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

conformance: $(INSTALLED)
	$(BIN)/pytest -q tests/conformance
	$(MAKE) conformance-on

# KEYCLOAK=22.0.5 runs the request table and the client's suite on that version.
conformance-on: $(INSTALLED)
	KEYCLOAK_URL= KEYCLOAK_VERSION=$(KEYCLOAK) $(BIN)/pytest -q -m every_keycloak tests/conformance

# RUNS=lowest or RUNS=3.13 makes only that run.
versions: $(INSTALLED)
	$(BIN)/python -m tools.versions $(RUNS)

bench: $(INSTALLED)
	$(BIN)/pip install --quiet --editable '.[bench]'
	status=0; $(BIN)/python -m benchmarks || status=1; $(BIN)/python -m benchmarks.pdp || status=1; exit $$status

clean:
	rm -rf .venv .hypothesis .mypy_cache .pytest_cache .ruff_cache

$(INSTALLED): pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
