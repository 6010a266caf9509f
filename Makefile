BIN := .venv/bin

.PHONY: install demo test test-slow test-oldest test-full test-wheel test-conda lint docs pictures bench

install: .venv/installed

.venv/installed: pyproject.toml environment.yml
	sh scripts/install.sh
	touch $@

demo: install
	$(BIN)/mpirun -n 2 $(BIN)/aedes-fem run scenarios/neighbourhood.toml --out out/demo --overwrite \
		--set solver.accuracy=0.01 --set domain.cell_size=
	@echo "Open out/demo/report.html in a browser, or out/demo/fields.xdmf in ParaView."

test: install
	$(BIN)/python -m pytest --numprocesses 2 -m "not slow"

test-slow: install
	$(BIN)/python -m pytest --numprocesses 2 -m slow

test-oldest:
	bash scripts/check-lower-bounds.sh

test-full: test test-slow test-oldest

test-wheel:
	bash scripts/check-install.sh

test-conda:
	bash scripts/check-conda.sh $(ON)

lint: install
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

.venv/docs-installed: .venv/installed
	sh scripts/install-extra.sh docs
	touch $@

docs: .venv/docs-installed
	$(BIN)/mkdocs build
	@echo "Open site/index.html in a browser."

pictures: install
	$(BIN)/python scripts/pictures.py

bench: install
	sh scripts/install-extra.sh bench
	$(BIN)/python -m benchmarks $(BENCH)
