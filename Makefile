# Each target sets up what it needs in .venv. PYTHON chooses the interpreter, 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
# Relative, because make would split a checkout's full path at a space.
BIN := $(VENV)/bin
export PATH := $(abspath $(BIN)):$(PATH)
PIP := $(BIN)/python -m pip --quiet --disable-pip-version-check
LOWEST := .venv-lowest

.PHONY: demo test lint book book-offline serve chapters lab reproduce reproduce-quick benchmark pins
.PHONY: test-package test-notebooks test-browser test-live test-live-quick test-lowest

demo: $(VENV)/core
	$(BIN)/loglrtr demo

test: test-package test-notebooks

test-package: $(VENV)/full
	$(BIN)/pytest

test-notebooks: $(VENV)/full
	$(BIN)/pytest --nbval --nbval-current-env -q --ignore-glob='*.py' notebooks

lint: $(VENV)/full
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml

book: $(VENV)/full
	rm -rf _build
	$(BIN)/jupyter-book build --warningiserror --keep-going .

book-offline: _vendor
	LOGLRTR_OFFLINE=1 $(MAKE) book

serve:
	test -d _build/html || $(MAKE) book
	$(PYTHON) -m http.server --bind 127.0.0.1 --directory _build/html

test-browser: book-offline
	$(BIN)/pytest -m browser tests/test_book.py

test-live: book-offline
	$(BIN)/pytest -m browser --durations=0 tests/test_live.py

test-live-quick: book-offline
	$(BIN)/pytest -m "browser and not every_chapter" tests/test_live.py

# The oldest releases that pyproject.toml allows have wheels for Python 3.11 and 3.12 only.
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet -c $(LOWEST)/constraints.txt -e ".[test]"
	$(LOWEST)/bin/python -m pytest

chapters: $(VENV)/full
	$(BIN)/python book/chapters.py store

lab: $(VENV)/full
	$(BIN)/jupyter lab notebooks

reproduce: $(VENV)/full
	$(BIN)/loglrtr reproduce -o results-new --compare results

reproduce-quick: $(VENV)/full
	$(BIN)/loglrtr reproduce --quick

benchmark: $(VENV)/full
	for name in auto scaling large growth; do $(BIN)/python benchmarks/$$name.py || exit; done

pins: $(BIN)/python
	$(PIP) install uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --extra dev --no-annotate \
		--custom-compile-command "make pins" pyproject.toml -o requirements.txt

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/core: pyproject.toml | $(BIN)/python
	$(PIP) install -c requirements.txt -e .
	touch $@

$(VENV)/full: pyproject.toml requirements.txt | $(BIN)/python
	$(PIP) install -r requirements.txt -e .
	touch $@

_vendor: book/_ext/vendor.py
	$(PYTHON) $<
