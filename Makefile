PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet
# The pins were resolved on Python 3.11. A Python that has no wheels for them gets newer ones.
install = $(INSTALL) --only-binary :all: -c constraints.txt -e '$(1)' || $(INSTALL) -e '$(1)'

.PHONY: demo test setup lint docs reference figures test-cluster test-cortex-m4 benchmarks

demo: .venv/ready
	@run=runs/quickstart-$$(date +%Y%m%d-%H%M%S); \
	$(BIN)/evorc run quickstart --out $$run && $(BIN)/evorc report $$run --out $$run.html

test: .venv/ready
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

setup: .venv/ready-for-benchmarks

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/ready-for-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs . site

reference: .venv/ready
	$(BIN)/python docs/tools/reference.py

figures: .venv/ready
	$(BIN)/python docs/tools/follow.py docs/tutorials/*.md

test-cluster: .venv/ready
	$(BIN)/pytest -m cluster

# For a model of your own, give C=path/NAME.
test-cortex-m4: .venv/ready
	PATH=$(abspath $(BIN)):$$PATH tests/cortex_m4/run $(C)

benchmarks: setup
	for name in kernels evaluation overheads noise capacity error_budget predicted_error workers scale reading c_step campaign cluster_simulation; do $(BIN)/python benchmarks/$$name.py || exit; done

.venv/ready: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "evorc needs Python 3.11 or later: make PYTHON=python3.11")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(call install,.[dev])
	touch $@

.venv/ready-for-docs: .venv/ready
	$(call install,.[docs])
	touch $@

.venv/ready-for-benchmarks: .venv/ready
	$(call install,.[bench])
	touch $@
