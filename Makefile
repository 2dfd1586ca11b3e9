PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
ASV := $(abspath $(BIN))/asv

.PHONY: demo test test-live test-gpu test-matrix lint docs bench results

demo: $(VENV)/.core
	$(BIN)/gpuad demo

# Two test processes fill the cores, and spinning BLAS or torch threads would stall both.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadgroup

test: $(VENV)/.dev
	$(PYTEST) -m 'not gpu and not matrix and not live'

# Against the real Prometheus, Alertmanager, VictoriaMetrics and Chromium, from Debian's packages.
test-live: $(VENV)/.dev
	tools/fetch_servers.sh $(VENV)/servers
	PATH="$$PATH:$(abspath $(VENV))/servers/usr/bin" $(PYTEST) -m live

# Every kernel and every method on a GPU, real or emulated.
test-gpu: $(VENV)/.dev
	$(PYTEST) -m 'gpu and not matrix'

# The long GPU checks: float32, the newer GPUs, and every method to convergence.
test-matrix: $(VENV)/.dev
	$(PYTEST) -m matrix

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	cd asv_bench && $(ASV) check --python=same
	$(BIN)/mkdocs build

docs: $(VENV)/.dev
	$(BIN)/mkdocs serve

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e ".[dev]"
	touch $@

$(VENV)/.bench: $(VENV)/.dev
	$(BIN)/pip install -q -e ".[dev,bench]"
	touch $@

# Everything but the soak, unless BENCH selects otherwise.
BENCH ?= -b '^(?!soak)'

# The two variables pin OpenBLAS to an older kernel, which would slow the peers.
bench: $(VENV)/.bench
	(cd asv_bench && $(ASV) machine --yes && env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE \
		$(ASV) run --python=same --show-stderr --set-commit-hash $$(git rev-parse HEAD) $(BENCH)); \
		status=$$?; $(BIN)/python -m asv_bench.scoreboard.speed && exit $$status

results: $(VENV)/.dev
	cd asv_bench && $(abspath $(BIN))/python -m scoreboard $(RESULTS)
