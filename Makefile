PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# A folder of outside test data, for the benchmarks that need it: see docs/performance.md.
DATA ?=

.PHONY: run test lint bench bench-quick lock clean
.SECONDARY:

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
	$(BIN)/python -m benchmarks.ac peers --cases 118_ieee
	$(BIN)/python -m benchmarks.ac linked --cases 1354_pegase
	$(BIN)/python -m benchmarks.pglib --most-buses 3200
	$(BIN)/python -m benchmarks.scheduling days

# Each part leaves its table in $(BENCH), so a run that was stopped goes on where it was.
BENCH ?= out/bench
ON = $(if $(DATA),--data $(abspath $(DATA))/$(1))
PARTS := $(addprefix ac-,peers linked growth) pglib $(addprefix bounds-,soc sdp days optima) \
	pandapower_nets pandapower_random psse dc storage sweep equilibrium equilibrium---ramped commit \
	$(addprefix scheduling-,days rts brute_force whole_year months) security feeder \
	$(if $(DATA),matpower_cases)
ARGS_commit = $(call ON,rts-gmlc)
ARGS_scheduling = $(call ON,rts-gmlc) --out $(BENCH)
ARGS_security = $(call ON,rts-gmlc)
ARGS_feeder = $(call ON,feeders)
ARGS_matpower_cases = $(call ON,)

bench: $(PARTS:%=$(BENCH)/%.txt)

# A part's name is its module and then, after a dash, its argument.
$(BENCH)/%.txt: SHELL := bash
$(BENCH)/%.txt: MODULE = $(firstword $(subst -, ,$*))
$(BENCH)/%.txt: | $(VENV)/dev.installed .venv-ac/installed .venv-pypsa/installed .venv-egret/installed
	@mkdir -p $(BENCH)
	set -o pipefail; $(BIN)/python -u -m benchmarks.$(MODULE) \
		$(patsubst $(MODULE)-%,%,$(filter $(MODULE)-%,$*)) $(ARGS_$(MODULE)) | tee $@.part
	@mv $@.part $@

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
