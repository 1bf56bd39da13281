PYTHON ?= python3
KEYCLOAK := 24.0.5
BIN := .venv/bin
# One stamp for each extra, so that a target installs only what it needs.
INSTALLED := .venv/.installed
# The tests start many processes, and without bytecode each would compile the package again.
PYTEST_IN_PARALLEL := PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -q --numprocesses=auto --maxprocesses=4 --dist=loadfile

.PHONY: demo test test-slow lint docs conformance conformance-on conformance-policies conformance-withdrawal conformance-rows conformance-valkey versions bench mutations clean

demo: $(INSTALLED)-package
	$(BIN)/pep-middleware demo

test: $(INSTALLED)-test
	$(PYTEST_IN_PARALLEL) -m 'not slow'

test-slow: $(INSTALLED)-test
	$(PYTEST_IN_PARALLEL) -m slow

lint: $(INSTALLED)-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

# Fails on a broken link or anchor, and on a page that mkdocs.yml does not list.
docs: $(INSTALLED)-docs
	rm -rf build/pages
	mkdir -p build/pages/tests
	cp -R *.md config-samples docs examples build/pages
	cp tests/README.md build/pages/tests
	$(BIN)/mkdocs build

conformance: $(INSTALLED)-conformance
	$(BIN)/pytest -q tests/conformance
	$(MAKE) conformance-on

# KEYCLOAK=22.0.5 runs the tests that are marked every_keycloak on that version.
conformance-on: $(INSTALLED)-conformance
	KEYCLOAK_URL= KEYCLOAK_VERSION=$(KEYCLOAK) $(BIN)/pytest -q -m every_keycloak tests/conformance

# `diff` and `apply` on many more generated settings than `conformance` tries.
conformance-policies: $(INSTALLED)-conformance
	FULL_SIZE=1 $(BIN)/pytest -q tests/conformance/policies
	FULL_SIZE=1 KEYCLOAK_URL= KEYCLOAK_VERSION=$(KEYCLOAK) $(BIN)/pytest -q -m every_keycloak tests/conformance/policies

# Both RowGuards on many more generated policies than `conformance` tries.
conformance-rows: $(INSTALLED)-conformance
	FULL_SIZE=1 $(BIN)/pytest -q tests/conformance/test_rows.py

# Every kind of withdrawal, where `conformance` tries three.
conformance-withdrawal: $(INSTALLED)-conformance
	FULL_SIZE=1 $(BIN)/pytest -q tests/conformance/withdrawal
	FULL_SIZE=1 KEYCLOAK_URL= KEYCLOAK_VERSION=$(KEYCLOAK) $(BIN)/pytest -q tests/conformance/withdrawal

conformance-valkey: $(INSTALLED)-conformance
	REDIS_SERVER=valkey-server $(BIN)/pytest -q tests/conformance/operations -k 'redis or shared_cache'

# RUNS=lowest or RUNS=3.13 makes only that run.
versions: $(INSTALLED)-conformance
	$(BIN)/python -m tools.versions $(RUNS)

# ONLY="load calls" runs only those parts.
bench: $(INSTALLED)-bench
	$(BIN)/python -m benchmarks $(if $(ONLY),--only $(ONLY))

# MUTANTS="--sample 40 authorizer" picks some; see `python -m tests.mutations --help`.
mutations: $(INSTALLED)-test
	$(BIN)/python -m tests.mutations $(MUTANTS)

clean:
	rm -rf build .venv .hypothesis .mypy_cache .pytest_cache .ruff_cache

$(BIN)/pip:
	$(PYTHON) -m venv .venv

$(INSTALLED)-package: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(INSTALLED)-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
