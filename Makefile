PYTHON ?= python3
BIN := .venv/bin

.PHONY: report test coverage lint docs bench floors calibrate paper figures

report: .venv/.installed
	$(BIN)/septa verify --out out

test: .venv/.installed-test
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal

# Branch coverage, with kernels interpreted as tests/interpreted.py says.
coverage: .venv/.installed-test
	$(BIN)/coverage erase
	OMP_NUM_THREADS=1 $(BIN)/coverage run -m pytest -p tests.interpreted
	$(BIN)/coverage combine --quiet
	$(BIN)/coverage report

lint: .venv/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# From scratch, so that every link is checked again. Open out/site/index.html.
docs: .venv/.installed-docs
	rm -rf out/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . out/site

bench: .venv/.installed-bench
	$(BIN)/python benchmarks/run.py $(PROTOCOL:%=--protocol %) $(RUN:%=--run %)

# The tests on the oldest versions that pyproject.toml allows.
floors:
	$(PYTHON) -m venv .venv-floors
	.venv-floors/bin/python -m pip install --quiet --editable ".[test]" $$($(PYTHON) .ci/floors.py)
	OMP_NUM_THREADS=1 .venv-floors/bin/pytest -n 2 --dist worksteal

calibrate: .venv/.installed
	$(BIN)/python -m calibration
	$(BIN)/python -m calibration.error_bars
	$(BIN)/python -m calibration.error_bars --general
	$(BIN)/python -m calibration.own_studies
	$(BIN)/python -m calibration.fronts

paper: .venv/.installed
	$(BIN)/python reports/paper/redraw.py

figures: .venv/.installed
	$(BIN)/python reports/draw_cases.py
	$(BIN)/python reports/monoblock.py
	$(BIN)/python reports/finite_volume.py
	$(BIN)/septa check reports/other_solvers/wall.toml $(foreach n,4 8 16,tests/fenicsx/slip_$(n).pvd) --order 2 --out out/slip; test $$? = 1
	$(BIN)/python reports/screenshot.py out/slip/report.html docs/images/report.png --height 520
	$(BIN)/python reports/follow_manual.py

.venv/.installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-%: .venv/.installed
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
