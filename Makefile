PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
PYTEST := OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest \
	-n auto --maxprocesses 4 --dist loadgroup
# A folder with the public data sets, for the benchmarks that use real data.
DATA ?=
WITH_DATA := $(if $(DATA),--data $(DATA))

.PHONY: help demo serve test faults lint bench accuracy paper soak pins

help: ## List these targets
	@sed -n 's/^\([a-z]*\):.*## /\1\t/p' Makefile | expand -t 10

demo: .venv/runtime ## Run an example job through the service, and score it
	@$(BIN)/tensorfill demo

serve: .venv/runtime ## Keep the service up on port 8000
	@exec $(BIN)/tensorfill serve $(ARGS)

test: .venv/dev ## Run the tests
	$(PYTEST) -m "not faults" $(ARGS)

faults: .venv/dev ## Run the long tests, which break processes and files
	$(PYTEST) -m faults $(ARGS)

lint: .venv/dev ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/dev ## Measure speed and memory, and rewrite their tables in docs/benchmarks
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.auto_speed $(WITH_DATA)
	$(BIN)/python -m benchmarks.sparse $(WITH_DATA)
	$(BIN)/python -m benchmarks.startup
	$(BIN)/python -m benchmarks.service

accuracy: .venv/dev ## Measure the accuracy of the fills and the factors
	$(BIN)/python -m benchmarks.accuracy $(WITH_DATA)
	$(BIN)/python -m benchmarks.factors

paper: .venv/dev ## Reproduce the paper's figures, for docs/benchmarks/paper.md
	$(BIN)/python -m benchmarks.paper $(WITH_DATA)

soak: .venv/dev ## Run 500 jobs under random faults
	$(BIN)/python -m benchmarks.soak

pins: ## Pin the newest versions that pyproject.toml allows
	rm -rf .venv
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -e '.[dev]'
	$(BIN)/python -m pip freeze --exclude-editable > constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' \
		|| { echo "tensorfill needs Python 3.11 or later: try make PYTHON=python3.11"; exit 1; }
	$(PYTHON) -m venv .venv

.venv/runtime: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing tensorfill into .venv ..."
	@$(INSTALL) -e .
	@touch $@

.venv/dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing tensorfill and its development tools into .venv ..."
	@$(INSTALL) -e '.[dev]'
	@touch .venv/runtime $@
