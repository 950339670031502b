PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --constraint constraints.txt
# The first try needs no network, and is enough if .venv already has every package.
install = $(PIP) --no-index --no-build-isolation --editable $(1) 2>/dev/null || $(PIP) --editable $(1)

# Folders whose tests start no daemon and no service, without their slowest files.
QUICK := tests/analysis tests/drivers $(addprefix tests/daemon/,config core journal limits) \
	tests/test_dependencies.py tests/test_docs.py \
	--ignore tests/analysis/drift/test_fit.py --ignore tests/drivers/test_fault_suite.py \
	--ignore tests/drivers/test_leftovers.py

.PHONY: demo quick test boot lint types bench

demo: .venv/run.stamp
	$(BIN)/temcal demo

quick: .venv/dev.stamp
	$(BIN)/pytest -n 2 --dist worksteal $(QUICK)

test: .venv/dev.stamp
	$(BIN)/pytest -n 4 --dist worksteal

boot: .venv/dev.stamp
	$(BIN)/pytest -m boot tests/systemd

lint: types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PYTHONPATH=build/links $(BIN)/lint-imports

types: .venv/dev.stamp build/links
	$(BIN)/mypy -p temcal
	$(BIN)/mypy -p temcal --platform win32 --cache-dir .mypy_cache/win32

bench: .venv/dev.stamp
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/run.stamp: pyproject.toml constraints.txt | $(BIN)/python
	$(call install,.)
	touch $@

.venv/dev.stamp: pyproject.toml constraints.txt | $(BIN)/python
	$(call install,'.[dev]')
	touch $@ .venv/run.stamp

# mypy and import-linter do not see through an editable install.
build/links:
	mkdir -p $@/temcal
	for part in analysis drivers daemon grafana systemd; do ln -s ../../../$$part $@/temcal/$$part; done
