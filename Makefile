PYTHON ?= python3
VENV ?= .venv
WORKERS ?= 2
BIN := $(VENV)/bin

.PHONY: demo test lowest lint examples notebooks docs wheel benchmark

demo: $(VENV)/.package
	$(BIN)/bayesvine demo

test: $(VENV)/.test
	$(BIN)/python -m pytest --numprocesses $(WORKERS) --dist loadfile

# One test of each use of a dependency, at the lowest versions that pyproject.toml allows.
READER = dates decisions joining layouts round_trips suspect_values tables time vendors
lowest:
	$(PYTHON) -m venv .venv-lowest
	$(PYTHON) scripts/lowest_versions.py > .venv-lowest/constraints.txt
	.venv-lowest/bin/python -m pip install --quiet -c .venv-lowest/constraints.txt -e . pytest hypothesis polars pytz xlwt
	.venv-lowest/bin/python -m pytest -o "filterwarnings=" tests/test_dependencies.py \
		$(READER:%=tests/io/test_%.py)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

examples: $(VENV)/.test $(VENV)/.docs
	$(BIN)/python -m pytest --numprocesses 2 scripts/test_examples.py

notebooks: $(VENV)/.test $(VENV)/.docs
	$(BIN)/python scripts/test_examples.py
	$(BIN)/python scripts/make_tutorial.py

docs: $(VENV)/.docs
	$(BIN)/zensical build --clean --strict
	$(BIN)/python scripts/check_reference.py

wheel:
	PYTHON=$(PYTHON) scripts/check_wheel.sh

benchmark: $(VENV)/.test
	$(BIN)/python -m benchmarks

.PRECIOUS: $(VENV)/.%

$(VENV)/.package: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.%: $(VENV)/.package
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
