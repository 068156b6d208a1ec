PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
DEMO := out=runs/demo

.PHONY: install demo test lint bench

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[dev]'
	touch $@

demo: install
	$(BIN)/python -m c4dask.run galaxy=demo $(DEMO)
	$(BIN)/python -m c4dask.catalogue galaxy=demo $(DEMO)
	$(BIN)/python -m c4train.fit training=quick $(DEMO)
	$(BIN)/python -m c4train.evaluate $(DEMO)
	$(BIN)/python -m c4train.correct catalogue=runs/demo/simulated_clusters.ecsv priors=simulated $(DEMO)
	$(BIN)/python -m c4train.report $(DEMO)

test: install
	$(BIN)/python -m pytest -m "not slow" --numprocesses auto --maxprocesses 4 --dist worksteal

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	$(BIN)/python -m benchmarks $(PARTS)
