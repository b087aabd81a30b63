PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-service lint benchmark

demo: .venv/base
	$(BIN)/ionosonde demo

test: .venv/dev
	.ci/apt-install $$(sed "s/#.*//" tests/system-packages/*.txt)
	@# Tests start many processes, and spend much of their time waiting for real seconds to pass.
	$(BIN)/python -m compileall -q timing dsp propagation receiver
	$(BIN)/pytest -n 3 --dist worksteal

# Outside CI: it needs root, and boots a container.
test-service:
	PYTHON=$(PYTHON) tests/service/run

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/dev
	$(BIN)/python -m benchmarks.speed $(if $(PEER),--peer $(PEER))

$(BIN)/pip:
	$(PYTHON) -c 'import ensurepip' 2>/dev/null || .ci/apt-install python3 python3-venv
	$(PYTHON) -m venv .venv

.venv/base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/base
