# Each target sets up what it needs in .venv. PYTHON chooses the interpreter, 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)

.PHONY: demo test lint book book-offline test-browser lab reproduce reproduce-quick benchmark pins

demo: $(VENV)/core
	$(BIN)/loglrtr demo

test: $(VENV)/full
	$(BIN)/pytest
	$(BIN)/pytest --nbval --nbval-current-env -q notebooks

lint: $(VENV)/full
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

book: $(VENV)/full
	rm -rf _build
	$(BIN)/jupyter-book build --warningiserror --keep-going .

book-offline: _vendor
	LOGLRTR_OFFLINE=1 $(MAKE) book

test-browser: book-offline
	$(BIN)/pytest -m browser tests/test_book.py

lab: $(VENV)/full
	$(BIN)/jupyter lab notebooks

reproduce: $(VENV)/full
	$(BIN)/loglrtr reproduce

reproduce-quick: $(VENV)/full
	$(BIN)/loglrtr reproduce --quick

benchmark: $(VENV)/full
	for name in speed scaling large; do $(BIN)/python benchmarks/$$name.py || exit; done

pins: $(BIN)/python
	$(BIN)/pip install --quiet uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --extra dev --no-annotate \
		--custom-compile-command "make pins" pyproject.toml -o requirements.txt

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/core: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check -c requirements.txt -e .
	touch $@

$(VENV)/full: pyproject.toml requirements.txt | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check -r requirements.txt -e .
	touch $@

_vendor: book/_ext/vendor.py
	$(PYTHON) $<
