# Each target makes its own environment in .venv on first use.
PYTHON ?= python3
BIN := .venv/bin
# napari needs a screen, so where there is none the tests run on a virtual one.
SCREEN = $(if $(DISPLAY),,$(if $(shell command -v xvfb-run),xvfb-run -a))

.PHONY: demo viewer test lint screen

demo: .venv/has-formats
	$(BIN)/krylov demo krylov-demo --overwrite

viewer: .venv/has-formats .venv/has-napari .venv/has-qt
	$(BIN)/python -m napari_krylov

test: .venv/has-test screen
	$(SCREEN) $(BIN)/python -m pytest --numprocesses 2 --dist loadgroup

lint: .venv/has-test .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

screen:
	@sh .ci/install-screen

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
