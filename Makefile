# Each target sets up what it needs in .venv. All it takes is Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
# With a GPU, use CUDA=cuda12 or CUDA=cuda13.
CUDA ?= test-cuda
# uv compiles no bytecode, so without a cache every new process would take seconds more to start.
unexport PYTHONDONTWRITEBYTECODE

# uv installs in seconds. pip is the fallback, for an index that only pip is set up to reach.
install = $(BIN)/uv pip install --quiet --python $(BIN)/python -e '$(1)' \
	|| $(BIN)/python -m pip install --quiet -e '$(1)'

.PHONY: demo test test-slow test-gpu lint bench

demo: .venv/has-xsipf
	$(BIN)/xsipf run collapse --plot collapse.png

test: .venv/has-$(CUDA)
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

test-slow: .venv/has-$(CUDA)
	$(BIN)/pytest -q -m slow

test-gpu: .venv/has-$(CUDA)
	$(BIN)/pytest -q -s -m gpu

lint: .venv/has-$(CUDA)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# YARDSTICK=program sets the unit of the ratios; see docs/performance.md.
bench: .venv/has-bench
	XSIPF_YARDSTICK='$(YARDSTICK)' $(BIN)/pytest -q -s -m benchmark

.venv/made:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "xsipf needs Python 3.11 or later; name one with PYTHON=")'
	$(PYTHON) -m venv .venv
	-$(BIN)/python -m pip install --quiet uv
	touch $@

.venv/has-xsipf: pyproject.toml .venv/made
	$(call install,.)
	touch $@

.venv/has-%: pyproject.toml .venv/made
	$(call install,.[test$(comma)$*])
	touch $@

comma := ,
