PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
DEMO = $(BIN)/zacreg register shapes/clutter_src.csv shapes/clutter_dst.csv

.PHONY: demo compile test lint shapes pictures

# Align a cluttered outline and draw the result.
demo: compile
	@mkdir -p out
	$(DEMO) --plot out/demo.png --report out/demo.html

compile: $(VENV)/.installed
	$(BIN)/zacreg compile

test: compile
	$(BIN)/python -m pytest -ra -n auto

lint: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[lint]"
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python .ci/check-types.py
	$(BIN)/lint-imports

# Redraw the files in shapes/.
shapes: $(VENV)/.installed
	$(BIN)/python shapes/make_shapes.py

# Redraw the pictures in docs/images/.
pictures: $(VENV)/.installed
	$(DEMO) --plot docs/images/demo.png
	$(BIN)/zacreg register shapes/scan_src.ply shapes/scan_dst.ply --plot docs/images/scans.png
	cd docs/images && $(abspath $(BIN))/python ../../examples/posed_figure.py
	cd docs/images && $(abspath $(BIN))/python ../../examples/inspection.py

$(VENV)/.installed: pyproject.toml setup.py
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("zacreg needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[test]"
	@touch $@
