PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow lint benchmark

demo: .venv/ready-for-demo  ## solve the global fund and write its page
	@mkdir -p build
	$(BIN)/calm solve models/global_fund.toml --out build/global_fund.html
	@echo "Open $(CURDIR)/build/global_fund.html"

test: .venv/ready-for-test
	$(BIN)/pytest -q -n auto

test-slow: .venv/ready-for-test  ## the manual's examples, clusters, the wheel and larger cases
	$(BIN)/pytest -q -n auto -m slow

lint: .venv/ready-for-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/ready-for-benchmark
	for name in solvers scale hardening trees benders fixed_mix backtest office; do \
		$(BIN)/python -m benchmarks.$$name || exit 1; done

$(BIN)/python:
	$(PYTHON) -m venv .venv

# constraints.txt holds the versions tested on Python 3.11; other Pythons may need newer ones.
PINS = $(shell $(BIN)/python -c "import sys; print('-c constraints.txt' * (sys.version_info < (3, 12)))")

.venv/ready-for-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(PINS) --editable '.$(if $(filter demo,$*),,[$*])'
	@touch $@
