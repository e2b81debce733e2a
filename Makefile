# Each target sets up what it needs, in .venv.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --no-compile
# Bytecode is made on first use. Unless it is kept, each process in the tests compiles torch anew.
unexport PYTHONDONTWRITEBYTECODE
BUILD_INPUTS := pyproject.toml CMakeLists.txt $(shell find csrc -type f)

.PHONY: demo test lint check-kernels bench

demo: .venv/built
	$(BIN)/relkernels demo $(PROBLEM)

test: .venv/tools .venv/built
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(ARGS)

lint: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Format, warnings and sanitizers for csrc/, and the GPU kernels' compilation. Needs nvcc.
check-kernels: .venv/tools
	PATH="$(abspath $(BIN)):$$PATH" scripts/check_cpp.sh
	$(BIN)/python scripts/check_cuda.py compile
	$(BIN)/python scripts/check_cuda.py sanitize
	PYTHONPATH=. $(BIN)/python scripts/compile_triton.py

bench: .venv/tools .venv/built
	$(BIN)/python -m benchmarks.speed

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/tools: requirements-dev.txt | .venv/pyvenv.cfg
	$(PIP) --requirement requirements-dev.txt "bofire[optimization]"
	touch $@

.venv/built: $(BUILD_INPUTS) requirements-dev.txt | .venv/pyvenv.cfg
	@echo "Installing relkernels and compiling its kernels. This takes a few minutes, once."
	$(PIP) --constraint requirements-dev.txt --editable .
	touch $@
