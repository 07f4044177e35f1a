PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin

.PHONY: demo test test-full lint docs axe

demo: $(VENV)/.product
	$(BIN)/ucsim evaluate

# Many tests start Python anew. Where it may not write bytecode, each would compile the source again.
test: TIER = not full
test-full: TIER = full
test-full: $(VENV)/.peers
test test-full: $(VENV)/.test
	$(BIN)/python -m compileall -q ucsim agents policies scenarios
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder -m "$(TIER)"

# The browser tests check accessibility with axe-core, if it is here. Fetching it needs npm.
axe: $(VENV)/axe/axe.min.js

$(VENV)/axe/axe.min.js: | $(VENV)/.product
	mkdir -p $(@D)
	cd $(@D) && tar -xzf "$$(npm pack --silent axe-core@4.14.1)" --strip-components 1 package/axe.min.js

# mypy and import-linter skip the mapped folders in a checkout, so they read an installed copy.
lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build
	$(BIN)/pip install --quiet --no-deps --target build/installed .
	cd build/installed && $(BIN)/mypy --config-file ../../pyproject.toml -p ucsim
	cd build/installed && PYTHONPATH=. $(BIN)/lint-imports ../../pyproject.toml

# mkdocstrings misses the mapped folders too. Copying them needs no network, which installing would.
docs: $(VENV)/.docs
	rm -rf build/source
	mkdir -p build/source
	cp -R ucsim build/source/
	cp -R agents policies scenarios build/source/ucsim/
	$(BIN)/mkdocs build --strict

$(VENV)/.product: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.peers $(VENV)/.lint $(VENV)/.docs: $(VENV)/.%: $(VENV)/.product
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
