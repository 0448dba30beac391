# Needs only make and Python 3.12 or later. To choose the interpreter: make demo PYTHON=/path/to/python

VENV := .venv
BIN := $(VENV)/bin
PARTS := suite core bayes frequentist simulate
PYTHON ?= python3.12 python3.13 python3 python $${PYENV_ROOT:-$$HOME/.pyenv}/versions/3.*/bin/python python3.14

# uv is much faster, but only pip reads pip's settings for mirrors and certificates.
install_in = $(BIN)/uv pip install --quiet --compile-bytecode --python $(1)/python $(2) || $(1)/python -m pip install --quiet $(2)
install = $(call install_in,$(BIN),$(1))

# Without bytecode every process that the tests and benchmarks start would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo docs readme-figure case-studies bench peers test test-lowest lint install wheel clean

demo: install
	$(BIN)/stratalens demo --report demo.html

# Left to itself, the GNU C library gives memory back to the system so often that it slows the tests.
test: export MALLOC_MMAP_THRESHOLD_ = 33554432
test: export MALLOC_TRIM_THRESHOLD_ = 268435456
test: install
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadgroup --no-loadscope-reorder

# The package is installed apart, with each of its own dependencies at the lowest version that it allows.
LOWEST := build/lowest
test-lowest: install
	rm -rf $(LOWEST) build/lib
	$(BIN)/python -m venv $(LOWEST)
	$(BIN)/python scripts/lowest_versions.py > $(LOWEST)/constraints.txt
	@$(call install_in,$(LOWEST)/bin,--constraint $(LOWEST)/constraints.txt . pytest pytest-xdist hypothesis \
		beautifulsoup4 markdown-it-py odfpy openpyxl polars xlwt)
	OPENBLAS_NUM_THREADS=1 $(LOWEST)/bin/pytest -n 2 --dist loadgroup \
		tests/core/files/test_reading_formats.py tests/core/files/test_reading_programs.py tests/core/files/test_reading_encodings.py \
		tests/core/test_export.py tests/suite/test_saved.py \
		tests/bayes/test_arviz.py::test_the_tree_has_the_fits_draws_and_arvizs_checks_run_on_it

# Built afresh each time, as Sphinx would not repeat the warnings of a page that has not changed.
docs: install
	rm -rf build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . build/site
	@echo "Open build/site/index.html"

# The tutorial's own lines write the data and draw the figure.
readme-figure: install
	mkdir -p build/tutorial
	grep -E '^python -c |^stratalens .* --figure strata.png' docs/tutorial-maihda.md | \
		(cd build/tutorial && PATH="$(abspath $(BIN)):$$PATH" sh -e)
	cp build/tutorial/strata.png docs/figures/strata.png

case-studies: install
	for page in case_studies/[a-z]*_*.md; do $(BIN)/python $${page%.md}.py || exit 1; done

bench: install
	$(BIN)/python benchmarks/bench $(JOBS)

# The peers from PyPI. docs/performance.md says how to get those in R.
peers: install
	@$(call install,--constraint constraints.txt bambi mixedlm)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# A strict editable install is a tree of links under build/, which mypy and import-linter can follow.
# Edits show at once. The tree is made again when a file is added or removed.
install: $(VENV)/dependencies
	@find $(PARTS) -type f ! -path '*/__pycache__/*' ! -name '.*' | sort > $(VENV)/sources
	@cmp -s $(VENV)/sources $(VENV)/linked && test -d build/__editable__.stratalens-* || { \
		rm -rf $(VENV)/linked build/__editable__.stratalens-* stratalens.egg-info && \
		$(BIN)/python -m pip install --no-deps --no-build-isolation \
			--config-settings editable_mode=strict --editable . > $(VENV)/link.log 2>&1 && \
		cp $(VENV)/sources $(VENV)/linked; } || { cat $(VENV)/link.log >&2; exit 1; }

$(VENV)/dependencies: pyproject.toml constraints.txt | $(VENV)/created
	@echo "Installing the dependencies into $(VENV)"
	@$(call install,--constraint constraints.txt --editable '.[dev]')
	@rm -f $(VENV)/linked
	@touch $@

$(VENV)/created:
	@for python in $(PYTHON); do \
		"$$python" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null && \
		"$$python" -m venv --clear $(VENV) && exit 0; \
	done; \
	echo "stratalens needs Python 3.12 or later with its venv module, and none was found." >&2; \
	echo "Install one, or name it: make $(MAKECMDGOALS) PYTHON=/path/to/python" >&2; \
	exit 1
	@$(BIN)/python -m pip install --quiet --constraint constraints.txt uv || echo "Going on with pip alone."
	@touch $@

# setuptools would pack whatever an earlier build left in build/lib, deleted modules included.
wheel: install
	rm -rf build/lib
	$(BIN)/python -m pip wheel --quiet --no-deps --no-build-isolation --wheel-dir dist .

clean:
	rm -rf $(VENV) build dist stratalens.egg-info
