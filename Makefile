PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: demo test lint benchmarks picture stubs lock

demo: $(READY) ## Design the ky4 network into ky4-plan/
	$(BIN)/gaugeplan design "$$($(BIN)/python examples/ky4/locate.py)"

test: $(READY)
	$(BIN)/pytest -q -n 2 --dist loadgroup -rs

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint protos
	$(BIN)/hadolint Dockerfile
	$(BIN)/python tools/stubs.py --check

benchmarks: $(READY) ## Install the peers that benchmarks/ races against
	$(BIN)/uv pip install --quiet --python $(BIN)/python -c requirements.lock --group benchmarks

picture: $(READY) ## Make the README's picture again
	$(BIN)/python tools/picture.py

stubs: $(READY) ## After a change in protos/
	$(BIN)/python tools/stubs.py

lock: ## After a change of dependencies in pyproject.toml
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		pyproject.toml --group dev --output-file requirements.lock
	$(BIN)/uv pip compile --quiet --python-platform linux --python-version 3.11 --no-header \
		--no-annotate pyproject.toml --extra cluster -c requirements.lock --output-file deploy/image.lock

$(READY): requirements.lock pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet "$$(grep '^uv==' requirements.lock)"
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python -r requirements.lock -e .
	touch $@
