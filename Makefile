PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := PATH="$(abspath $(BIN)):$$PATH" pytest --numprocesses 2 --dist worksteal
DEMO := runs/demo-$(shell date +%Y%m%d-%H%M%S)

.PHONY: demo test test-all lint docs install

demo: install
	$(BIN)/dtmarl train iterations=1000 out=$(DEMO)/train
	$(BIN)/dtmarl evaluate 'policies=[$(DEMO)/train,exact,greedy,nearest,random]' \
		episodes=20 slots=1 out=$(DEMO)/evaluate
	$(BIN)/dtmarl aoci 'p_s=[0.2,0.5,0.8,1]' 'omega=[0.5,1,2]' out=$(DEMO)/aoci
	@echo "Tables and plots are in $(DEMO)"

test: install
	$(PYTEST)

test-all: test

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: install
	$(BIN)/mkdocs build

install: $(VENV)/installed

$(VENV)/installed: requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "dtmarl needs Python 3.11 or later; name one with make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --constraint requirements.txt --editable '.[dev]'
	@# Its pygame would overwrite mpe2's pygame-ce; its other needs are in [dev].
	$(BIN)/pip install --no-deps mobile-env==2.1.0
	touch $@
