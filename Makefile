PYTHON ?= python3
VENV ?= .venv
RESOLUTION ?= highest
BIN = $(VENV)/bin

.PHONY: demo test test-slow test-manual test-oldest lint docs guides benchmark reports

demo: $(VENV)/ready
	$(BIN)/latentarma compare polio --seed 1 --out demo

test: $(VENV)/ready
	$(BIN)/latentarma warm-up --no-pymc
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder $(TESTS)

test-slow: $(VENV)/ready
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder -m slow

test-manual: $(VENV)/ready
	$(BIN)/pytest -n 2 -m manual tests/manual

# Open build/manual/index.html. A warning or a broken link is an error.
docs: $(VENV)/ready
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs --doctree-dir build/doctrees . build/manual

# Run the guides, and write their output and figures into the manual.
guides: $(VENV)/ready
	$(BIN)/python tools/guides.py

# The lowest versions that pyproject.toml allows.
test-oldest:
	$(MAKE) test VENV=.venv-oldest RESOLUTION=lowest-direct

lint: $(VENV)/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

benchmark: $(VENV)/ready
	$(BIN)/python benchmarks/speed.py

# FEEDING, ASTHMA and MENINGOCOCCAL name data files that the repository may not hold, and RIVALS a folder of two.
reports: $(VENV)/ready
	for name in lennon-yuan allcroft-glasbey three-way calibration; do $(BIN)/latentarma reproduce $$name --out reports/$$name || exit; done
	$(BIN)/latentarma reproduce davis --out reports/davis $(if $(ASTHMA),--data $(ASTHMA))
	$(BIN)/latentarma reproduce herd --out reports/herd $(if $(MENINGOCOCCAL),--data $(MENINGOCOCCAL))
	$(BIN)/latentarma reproduce rivals --out reports/rivals $(if $(RIVALS),--data $(RIVALS))
	$(if $(FEEDING),$(BIN)/latentarma reproduce feeding --out reports/feeding --data $(FEEDING))

$(VENV)/ready: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check uv
	$(BIN)/uv pip install --quiet --compile-bytecode --resolution $(RESOLUTION) --python $(BIN)/python --editable '.[dev,docs]'
	$(BIN)/python -m compileall -q latentarma
	touch $@
