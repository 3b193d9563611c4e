PYTHON ?= python3
VENV ?= .venv
PIP = $(VENV)/bin/python -m pip install --quiet --constraint constraints.txt
# Compiled ahead, since each of many commands would do it anew where Python may not keep bytecode.
PACKAGES = agents coordinator grid protocol scenarios tieline

.PHONY: run test test-slow lint docs benchmark

run: $(VENV)/.installed
	$(VENV)/bin/tieline run ieee118

test: CHOSEN = not slow
test-slow: CHOSEN = slow
test test-slow: $(VENV)/.test
	$(VENV)/bin/python -m compileall -q $(PACKAGES)
	PATH="$(abspath $(VENV))/bin:$$PATH" $(VENV)/bin/python -m pytest --numprocesses 2 --dist worksteal -m "$(CHOSEN)"

lint: $(VENV)/.dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports

docs: $(VENV)/.dev
	for page in columns commands python_names; do $(VENV)/bin/python docs/generate/$$page.py || exit; done
	$(VENV)/bin/mkdocs build

benchmark: $(VENV)/.dev
	$(VENV)/bin/python -m compileall -q $(PACKAGES)
	$(VENV)/bin/python -m benchmarks.real_grids --out runs/benchmark
	$(VENV)/bin/python -m benchmarks.methods --out runs/benchmark

$(VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(PIP) --editable .
	touch $@

# One stamp for each extra of pyproject.toml.
$(VENV)/.test $(VENV)/.dev: $(VENV)/.%: $(VENV)/.installed
	$(PIP) --editable ".[$*]"
	touch $@
