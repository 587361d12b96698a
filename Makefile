PYTHON ?= $(if $(filter Windows_NT,$(OS)),python,python3)
SCRIPTS := $(if $(filter Windows_NT,$(OS)),Scripts,bin)
BIN := .venv/$(SCRIPTS)
# The pinned versions have no wheels for Intel Macs, which take the newest that have.
PINS := $(if $(findstring Darwin x86_64,$(shell uname -sm)),--prefer-binary,--constraint constraints.txt)
READY := .venv/ready

.PHONY: study test lab lint docs figures html redraw notebooks bench families recipes

study: $(READY)  ## the quick profile, into results/quick
	$(BIN)/irslib study --profile quick

# A file's tests stay in one process, so that they share fixtures and a notebook keeps its kernel.
test: export OPENBLAS_NUM_THREADS = 1
test: $(READY)
	$(BIN)/python -c 'import irslib.solvers; irslib.solvers.warm_up()'
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile \
		--nbval --nbval-current-env --nbval-sanitize-with tests/nbval.cfg --doctest-modules tests irslib notebooks/*.ipynb

lab: $(READY)
	$(BIN)/jupyter lab --ServerApp.root_dir=. --LabApp.default_url=/lab/tree/notebooks  # the notebooks link to ../docs

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(READY)  ## the API reference, from the docstrings; open results/api/index.html
	$(BIN)/python tools/api_reference.py results/api

figures: $(READY)  ## the paper profile, published to data/ and figures/; a rerun resumes
	$(BIN)/irslib study --profile paper
	mkdir -p data figures
	cp results/paper/*.csv results/paper/*.json data/
	$(BIN)/python tools/publish_figures.py results/paper

html: $(READY)  ## the published results as web pages, into results/published
	$(BIN)/irslib study --profile published

redraw: html  ## figures/ from the rows in data/
	$(BIN)/python tools/publish_figures.py results/published
	cp results/published/verdicts.csv data/

notebooks: $(READY)  ## store new outputs in the notebooks, after a change that is meant to alter them
	$(BIN)/python tools/refresh_notebooks.py

bench: $(READY)  ## speed at the paper's sizes, and against SCIP
	$(BIN)/python -m pip install --quiet $(PINS) --editable '.[bench]'
	$(BIN)/python tools/bench.py
	$(BIN)/python tools/bench_lifted.py

families: $(READY)  ## data/families.csv; RAYS=FOLDER adds the ray-traced hall
	$(BIN)/python tools/families.py data/families.csv $(if $(RAYS),--rays $(RAYS))

recipes:  ## the docs' recipes against Sionna RT, DeepMIMO, scikit-rf and PyTorch, whose own pins need an environment of their own
	$(PYTHON) -m venv .venv-recipes
	.venv-recipes/$(SCRIPTS)/python -m pip install --quiet --editable . sionna-rt deepmimo scikit-rf torch pytest
	.venv-recipes/$(SCRIPTS)/pytest --noconftest tests/recipes

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15) and "irslib needs Python 3.11 to 3.14: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet $(PINS) --editable '.[cluster,dev,lab]'
	touch $@
