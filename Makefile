# Each target sets up what it needs in .venv. All it takes is Python 3.11 or later.
PYTHON ?= python3
# For `make test-gpu`. cuda12 suits every GPU and driver that CuPy does; see docs/gpu.md.
CUDA ?= cuda12
# uv compiles no bytecode, so without a cache every new process would take seconds more to start.
unexport PYTHONDONTWRITEBYTECODE

BIN := .venv/bin
# Idle BLAS threads would spin on the cores that the other workers need.
test test-slow test-lowest: export OPENBLAS_NUM_THREADS = 1
PYTEST_IN_PARALLEL := pytest -q -n auto --maxprocesses 4 --dist worksteal
comma := ,

# Into the environment of the target. uv takes seconds; pip is for an index that only it reaches.
install = $(@D)/bin/uv pip install --quiet --python $(@D)/bin/python -e '$(1)' \
	|| $(@D)/bin/python -m pip install --quiet -e '$(1)'

.PHONY: demo test test-slow test-gpu test-lowest lint bench validate
.PRECIOUS: %/made

demo: .venv/has-xsipf
	$(BIN)/xsipf run zoom
	$(BIN)/xsipf plot zoom --kind zoom --output zoom.png

test: .venv/has-test-cuda
	$(BIN)/$(PYTEST_IN_PARALLEL)

# The gallery's test takes the system's Chromium if there is one, and otherwise Playwright's.
test-slow: .venv/has-test-cuda .venv/has-test-slow
	command -v chromium || $(BIN)/playwright install --with-deps chromium \
		|| (apt-get update -qq && apt-get install -y -qq chromium)
	$(BIN)/$(PYTEST_IN_PARALLEL) -m slow

# Two CuPys in one environment break each other, so each has an environment of its own.
test-gpu: .venv-$(CUDA)/has-cupy
	.venv-$(CUDA)/bin/pytest -q -s -m gpu

test-lowest: .venv-lowest/has-floors
	.venv-lowest/bin/$(PYTEST_IN_PARALLEL)

lint: .venv/has-test-cuda
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# YARDSTICK=program sets the unit of the ratios; see docs/performance.md.
bench: .venv/has-bench
	XSIPF_YARDSTICK='$(YARDSTICK)' $(BIN)/pytest -q -s -m 'benchmark and not validation'

validate: .venv/has-test-cuda
	XSIPF_YARDSTICK='$(YARDSTICK)' $(BIN)/pytest -q -s -m validation

%/made:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "xsipf needs Python 3.11 or later; name one with PYTHON=")'
	$(PYTHON) -m venv $(@D)
	-$(@D)/bin/python -m pip install --quiet uv
	touch $@

.venv/has-xsipf: pyproject.toml .venv/made
	$(call install,.)
	touch $@

.venv/has-%: pyproject.toml .venv/made
	$(call install,.[test$(comma)$*])
	touch $@

.venv-%/has-cupy: pyproject.toml .venv-%/made
	$(call install,.[test$(comma)$*])
	touch $@

# Every dependency of xsipf itself at exactly its lowest declared version.
.venv-lowest/has-floors: pyproject.toml .venv-lowest/made
	$(@D)/bin/python tests/support/floors.py > $(@D)/floors.txt
	export UV_CONSTRAINT=$(@D)/floors.txt PIP_CONSTRAINT=$(@D)/floors.txt; \
		$(call install,.[test$(comma)test-cuda])
	touch $@
