# Each target sets up .venv from requirements.lock first. It needs only Python 3.11 or later.

PYTHON ?= $(shell for python in python3 python3.13 python3.12 python3.11 python3.14 python; do \
	$$python -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$python && break; done)
BIN := .venv/bin
READY := .venv/.installed

.PHONY: book quick-book test lint lab install lock

book: $(READY)
	$(BIN)/kimpl reproduce --out _build
	mkdir -p figures
	cp -R _build/figures/. figures

quick-book: $(READY)
	$(BIN)/kimpl reproduce --quick --out _build/quick

test: $(READY)
	$(BIN)/python -m pytest

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lab: $(READY)
	. $(BIN)/activate && jupyter lab notebooks

install: $(READY)

lock:
	uv pip compile --quiet --universal --python-version 3.11 --extra dev --no-annotate \
		--custom-compile-command "make lock" --output-file requirements.lock pyproject.toml

$(READY): requirements.lock pyproject.toml
	@test -n "$(PYTHON)" || { echo "kimpl needs Python 3.11 or later: make PYTHON=/path/to/python" >&2; exit 1; }
	$(BIN)/python -m pip --version >/dev/null 2>&1 || "$(PYTHON)" -m venv .venv
	$(BIN)/python -m pip install --no-deps --no-compile --requirement requirements.lock
	@# Quicker than pip's own compiling: on every core, and not the libraries' tests. A few files are templates.
	$(BIN)/python -m compileall -qq -j 0 -x '/tests?/' .venv/lib || true
	$(BIN)/python -m pip install --no-deps --no-build-isolation --editable .
	touch $@
