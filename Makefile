PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

# Compiling all the test dependencies to bytecode takes minutes, so Python does it as it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-all lint benchmark soak test-image test-arm test-cpus test-oldest

run: $(VENV)/installed
	$(BIN)/dask-submit pipelines/corpus.py

test: CHOSEN = -m "not slow"
test test-all: $(VENV)/installed-dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder $(CHOSEN)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# 200 kills and evictions, with failing storage requests. Every process's log stays in build/soak.
soak: $(VENV)/installed-dev
	KILLS=200 KILLS_SEED=$(or $(SEED),1) KILLS_LOGS=build/soak \
		$(BIN)/pytest -s tests/runtime/test_kills.py

test-image:
	tests/deploy/image.sh

test-cpus: $(VENV)/installed-dev
	EVERY_LANE=1 $(BIN)/pytest --numprocesses 2 tests/harness/test_targets.py

test-arm:
	tests/harness/arm.sh

# The tests, with every dependency at the oldest release that pyproject.toml allows.
# The S3 tools are of the same age, or pip would search for an hour for some that fit.
test-oldest:
	mkdir -p build
	$(PYTHON) tests/harness/floors.py > build/floors.txt
	$(PYTHON) -m venv build/oldest
	build/oldest/bin/pip install --quiet --no-compile --constraint build/floors.txt \
		--editable '.[s3,plots,peers]' hypothesis pandas pytest scikit-learn \
		beautifulsoup4 duckdb nltk xlsxwriter \
		'aiobotocore[boto3]==2.21.1' 'moto[s3]==5.1.1' flask flask-cors
	build/oldest/bin/pytest $(or $(TESTS),--ignore tests/deploy --ignore tests/harness/test_targets.py)

benchmark: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks $(if $(DATA),--data "$(DATA)")

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[dev]'
	touch $@ $(VENV)/installed
