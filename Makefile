PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# A folder of outside test data, for the benchmarks that need it: see docs/performance.md.
DATA ?=

.PHONY: run test lint bench bench-quick lock clean

run: $(VENV)/run.installed
	$(BIN)/gridclear clear ieee30-prds --out out/ieee30-prds

# Many tests start the command anew, which is quicker from cached bytecode and without idle threads.
test: $(VENV)/dev.installed
	OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n 2 --dist loadfile $(ARGS)

lint: $(VENV)/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench-quick: $(VENV)/dev.installed .venv-ac/installed
	$(BIN)/python -m benchmarks.ac peers --cases 118_ieee --limit 60
	$(BIN)/python -m benchmarks.ac linked --cases 1354_pegase
	$(BIN)/python -m benchmarks.pglib --most-buses 3200
	$(BIN)/python -m benchmarks.scheduling days

bench: $(VENV)/dev.installed .venv-ac/installed .venv-pypsa/installed .venv-egret/installed
	$(BIN)/python -m benchmarks.ac
	$(BIN)/python -m benchmarks.pglib
	for what in soc sdp days optima; do $(BIN)/python -m benchmarks.bounds $$what; done
	$(BIN)/python -m benchmarks.pandapower_nets
	$(BIN)/python -m benchmarks.pandapower_random
	$(BIN)/python -m benchmarks.psse
	$(BIN)/python -m benchmarks.dc
	$(BIN)/python -m benchmarks.storage
	$(BIN)/python -m benchmarks.sweep
	$(BIN)/python -m benchmarks.equilibrium
	$(BIN)/python -m benchmarks.equilibrium --ramped
	$(BIN)/python -m benchmarks.commit $(if $(DATA),--data $(DATA)/rts-gmlc)
	$(BIN)/python -m benchmarks.scheduling $(if $(DATA),--data $(DATA)/rts-gmlc)
	$(BIN)/python -m benchmarks.security $(if $(DATA),--data $(DATA)/rts-gmlc)
	$(BIN)/python -m benchmarks.feeder $(if $(DATA),--data $(DATA)/feeders)
	$(if $(DATA),$(BIN)/python -m benchmarks.matpower_cases --data $(DATA))

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

# The compat mode puts the project on the path itself, where it wins over a user's folder "cases".
$(VENV)/%.installed: requirements/%.lock pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --require-hashes --only-binary :all: -r $<
	$(BIN)/pip install --quiet --no-deps --editable . --config-settings editable_mode=compat
	touch $@

.venv-%/installed: requirements/%.lock
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/pip install --quiet --require-hashes -r $<
	touch $@

LOCK := uv pip compile --quiet --universal --python-version 3.11 --generate-hashes --no-header --no-annotate
lock:
	$(LOCK) pyproject.toml --all-extras -o requirements/dev.lock
	$(LOCK) pyproject.toml -c requirements/dev.lock -o requirements/run.lock

clean:
	rm -rf $(VENV) .venv-ac .venv-pypsa .venv-egret build dist out
