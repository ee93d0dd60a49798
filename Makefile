# `make run` and `make test` do all their own set-up. See README.md.

PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin

# WeasyPrint's libraries, and R with what the cross-check uses.
RUN_PACKAGES := libpango-1.0-0 libpangoft2-1.0-0 libharfbuzz-subset0 \
	r-base-core r-cran-sandwich r-cran-yaml r-cran-mvtnorm r-cran-haven r-cran-jsonlite r-cran-readxl
TEST_PACKAGES := git locales poppler-utils

.PHONY: run tutorial test test-quick lint setup pins

run: setup
	"$(BIN)/snakemake" --cores 4 --quiet rules progress host

tutorial: setup
	"$(BIN)/python" examples/opt/tutorial.py

test: PACKAGES := $(TEST_PACKAGES)
test: setup
	"$(BIN)/pytest" -n auto --dist loadgroup $(PYTEST_FLAGS)

test-quick: PACKAGES := $(TEST_PACKAGES)
test-quick: setup
	"$(BIN)/pytest" -n auto --dist loadgroup -m "not slow" $(PYTEST_FLAGS)

lint: setup
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports"
	"$(BIN)/snakefmt" --check Snakefile workflow
	"$(BIN)/snakemake" --lint

setup:
	@sh scripts/system-packages.sh $(RUN_PACKAGES) $(PACKAGES)
	@sh scripts/virtual-environment.sh "$(PYTHON)" "$(VENV)"

# After a change to the dependencies in pyproject.toml. Needs uv.
pins:
	uv pip compile pyproject.toml --group dev --python-version 3.11 --generate-hashes --no-header --no-annotate \
		--quiet --output-file requirements.txt
	$(PYTHON) scripts/write-environment.py
