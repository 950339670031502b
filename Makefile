PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint types bench

demo: .venv/run.stamp
	$(BIN)/temcal demo

test: .venv/dev.stamp
	$(BIN)/pytest -n 4 --dist worksteal

lint: types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PYTHONPATH=build/links $(BIN)/lint-imports

types: .venv/dev.stamp build/links
	$(BIN)/mypy -p temcal

bench: .venv/dev.stamp
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/run.stamp: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/dev.stamp: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@ .venv/run.stamp

# mypy and import-linter do not see through an editable install.
build/links:
	mkdir -p $@/temcal
	for part in analysis drivers daemon grafana systemd; do ln -s ../../../$$part $@/temcal/$$part; done
