PYTHON ?= python3
BIN := .venv/bin

# Tests start many processes, each of which would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-slow bench docs

run: .venv/.run
	$(BIN)/asyougo leaderboard --suite field --quick --brief --jobs 2 --out results/field-quick

test: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	if $(BIN)/python -m pip show -q torch; then $(BIN)/mypy -n 2; else echo "No torch: types are not checked."; fi
	$(BIN)/pytest -q -n 2 --dist worksteal --durations 5

test-slow: .venv/.dev
	$(BIN)/python -m pip install -q -c constraints.txt -e ".[dev-slow]"
	$(BIN)/pytest -q -n 2 --dist worksteal -m slow

docs: .venv/.dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict
	@echo "Open site/index.html"

bench: .venv/.dev
	$(BIN)/python benchmarks/speed.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install -q --upgrade pip
	$(BIN)/python -m pip install -q -r constraints.txt
	$(BIN)/python -m pip install -q -c constraints.txt -e ".[dev]"
	touch $@ .venv/.run
