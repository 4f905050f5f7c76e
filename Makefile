# Each target installs what it needs into $(VENV).
PYTHON ?= python3
VENV ?= .venv
# The notebooks that `make sync` runs again. Those in replication/ are left to `make reproduce`.
NB ?= $(filter-out nbs/replication/%,$(wildcard nbs/*/*.ipynb nbs/*.ipynb))

BIN := $(VENV)/bin
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
EXECUTE := $(BIN)/jupyter nbconvert --to notebook --execute --inplace \
	--Exporter.preprocessors=nbconvert.preprocessors.CoalesceStreamsPreprocessor \
	--ExecutePreprocessor.store_widget_state=False
PROJECT := pyproject.toml settings.ini setup.py
export PIP_DISABLE_PIP_VERSION_CHECK := 1

.DELETE_ON_ERROR:
.PHONY: help demo test lint lab sync docs course bench scale simulate reproduce

help:  ## list these targets
	@awk -F':.*## ' '/^[a-z]+:.*## / {printf "make %-10s %s\n", $$1, $$2}' Makefile

demo: $(VENV)/.has-corrreg  ## compare the methods on the diabetes data, and draw their paths
	$(BIN)/python scripts/demo.py

test: lint  ## lint, then run the doctests, tests/ and every notebook
	export $(ONE_THREAD) NUMBA_CACHE_DIR="$$(mktemp -d)" && trap 'rm -rf "$$NUMBA_CACHE_DIR"' EXIT && \
	$(BIN)/python scripts/prepare_tests.py && \
	CORRREG_OFFLINE=1 CORRREG_QUICK=1 $(BIN)/pytest --nbmake -n 2 --dist worksteal --durations 10

lint: $(VENV)/.has-dev $(VENV)/.has-dask  ## run ruff, mypy and import-linter
	$(BIN)/ruff check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

lab: $(VENV)/.has-dev  ## open the notebooks in JupyterLab
	$(BIN)/jupyter lab nbs/index.ipynb --ServerApp.root_dir=.

sync: $(VENV)/.has-dev $(VENV)/.has-dask  ## export corrreg/, re-run and clean the notebooks, write the README
	$(BIN)/nbdev-export
	$(if $(NB),$(EXECUTE) $(NB))
	$(BIN)/nbdev-clean
	$(BIN)/python scripts/readme.py

docs: $(VENV)/.has-docs  ## build the site in build/docs/html
	rm -rf build/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs --doctree-dir build/docs/doctrees . build/docs/html
	@echo "Open build/docs/html/index.html"

course: $(VENV)/.has-dev  ## write the student copies and slides in build/course, or in OUT
	$(BIN)/python scripts/handouts.py $(if $(OUT),"$(OUT)")

bench: $(VENV)/.has-dev $(VENV)/adelie/.installed  ## race other software, in about 20 minutes; run nothing else meanwhile
	export $(ONE_THREAD) NUMBA_CACHE_DIR="$$(mktemp -d)" && trap 'rm -rf "$$NUMBA_CACHE_DIR"' EXIT && \
	$(BIN)/python benchmarks/run.py $(if $(RESUME),--resume)
	$(MAKE) sync NB="nbs/benchmarks.ipynb nbs/index.ipynb"

scale: $(VENV)/.has-dev $(VENV)/.has-dask  ## fit 20 million rows from disk; needs 9 GB of temporary space
	$(BIN)/python benchmarks/beyond_memory.py
	$(MAKE) sync NB=nbs/fitting/07_beyond_memory.ipynb

simulate: $(VENV)/.has-dev $(VENV)/.has-dask  ## run the whole sweep; measure error rates, answers and selection
	$(ONE_THREAD) CORRREG_SWEEP=all $(BIN)/pytest -q -n 2 tests/test_sweep.py
	$(ONE_THREAD) $(BIN)/python scripts/calibrate.py
	$(ONE_THREAD) $(BIN)/python benchmarks/answers.py
	$(ONE_THREAD) $(BIN)/python benchmarks/selection.py
	$(MAKE) sync NB="nbs/comparison/01_compare.ipynb nbs/start/02_choosing.ipynb \
		$(wildcard nbs/inference/0[1-3]*.ipynb nbs/benchmark_*.ipynb)"

reproduce: $(VENV)/.has-dev  ## re-run the papers' experiments and write the scorecard; resumes if interrupted
	$(ONE_THREAD) $(BIN)/python scripts/reproduce.py
	$(BIN)/nbdev-clean --fname nbs/replication

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit("corrreg needs Python 3.11 or later: name one, as in make PYTHON=python3.12" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

# adelie pins its own numpy, so it gets an environment of its own.
$(VENV)/adelie/.installed: | $(VENV)/pyvenv.cfg
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet adelie
	@touch $@

$(VENV)/.has-corrreg: $(PROJECT) | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.has-%: $(PROJECT) | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@
