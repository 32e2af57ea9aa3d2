PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo docs test test-slow lint weights

demo: .venv/.base
	$(BIN)/sqdvision demo

weights: .venv/.base
	$(BIN)/sqdvision weights

# The weights come first, so that no test waits for them. Without them the tests of the networks skip.
# The tests start hundreds of processes, and with PYTHONDONTWRITEBYTECODE set each would compile the source anew.
test: .venv/.dev
	-$(BIN)/sqdvision weights
	$(BIN)/python -m compileall -q sqdvision plugins/sqdvision_plugins
	$(BIN)/pytest -n 3 -m "not slow"

test-slow: .venv/.dev
	-$(BIN)/sqdvision weights
	$(BIN)/pytest -n 3 -m slow

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python .ci/check_layout.py

# It fails on a broken link.
docs: .venv/.dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

.venv/.base: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[serve,phones]'
	touch $@

.venv/.dev: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[all,dev]'
	$(BIN)/pip install --quiet --no-deps ipycam==1.3.0  # Its OpenCV would replace the headless one.
	touch .venv/.base $@
