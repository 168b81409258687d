# `make demo` and `make test` need only Python 3.11 or later and make.
PYTHON ?= python3
NEWEST_PYTHON ?= python3.13
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest --numprocesses auto --maxprocesses 8 --dist loadfile

.PHONY: demo test test-slow lint docs versions versions-lowest versions-newest

demo: $(VENV)/.installed
	$(BIN)/gbdask demo

test: $(VENV)/.installed-test
	$(PYTEST) -m 'not slow'

test-slow: $(VENV)/.installed-test
	$(PYTEST) -m slow

docs: $(VENV)/.installed-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . build/docs
	@echo Open build/docs/index.html

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# One job and every extra, with the lowest declared version of each dependency and with the newest.
versions: versions-lowest versions-newest

versions-lowest:
	$(PYTHON) -m venv --clear $(VENV)/lowest
	sed -n '/^dependencies/,/^test = /p' pyproject.toml | grep -o '[^"]*>=[^"]*' \
		| sed 's/>=/==/' | sort -u >$(VENV)/lowest/pins
	$(VENV)/lowest/bin/python -m pip install --quiet --no-compile --requirement $(VENV)/lowest/pins .
	$(VENV)/lowest/bin/python tests/pipeline/one_job.py
	$(VENV)/lowest/bin/python tests/pipeline/every_extra.py

versions-newest:
	$(NEWEST_PYTHON) -m venv --clear $(VENV)/newest
	$(VENV)/newest/bin/python -m pip install --quiet --no-compile '.[s3,hdf5,cubes,excel,rasters,explore]'
	$(VENV)/newest/bin/python tests/pipeline/one_job.py
	$(VENV)/newest/bin/python tests/pipeline/every_extra.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
