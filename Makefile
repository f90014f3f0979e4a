PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt --editable

.PHONY: demo test test-slow test-ray test-slurm test-gpu test-floors test-wheel lint results

demo: .venv/installed
	$(BIN)/ecg2ecg demo --out demo

# With worksteal, a core that has run out of tests takes over some of another's.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal
test: .venv/installed-dev
	$(PYTEST) -m "not slow"

test-slow: .venv/installed-dev
	$(PYTEST) -m slow

# Ray calls outside addresses. NO_NETWORK is a command that runs another with only the loopback interface.
NO_NETWORK ?= ../shared/tools/loopback-only
test-ray: .venv/installed-dev
	ECG2ECG_TEST_RAY=1 OMP_NUM_THREADS=1 $(NO_NETWORK) $(BIN)/pytest tests/study/test_ray.py

# WITH_SLURM is a command that runs another beside a Slurm cluster with two free cores and no other jobs.
WITH_SLURM ?= ../shared/tools/one-node-slurm
test-slurm: .venv/installed-dev
	$(NO_NETWORK) $(WITH_SLURM) env ECG2ECG_TEST_SLURM=1 OMP_NUM_THREADS=1 $(BIN)/pytest tests/study/test_slurm.py

# `make test` runs the same fits on a pretended card. The table comes even if a test fails.
test-gpu: .venv/installed-dev
	ECG2ECG_TEST_GPU=1 $(BIN)/pytest tests/training/test_devices.py; \
	  tests=$$?; $(BIN)/python -m benchmarks.gpu.run && exit $$tests

test-floors: .venv/installed-dev
	OMP_NUM_THREADS=1 .ci/check-floors

# Reruns the experiments and benchmarks that are not from the present code, as in
# `make results JOBS=2 ONLY='headline models.sizes'`. Run it again to resume.
JOBS ?= 1
results: .venv/installed-benchmark
	$(BIN)/python -m experiments.rerun --jobs $(JOBS) $(ONLY)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) '.[dev]'
	touch $@ .venv/installed

.venv/installed-benchmark: .venv/installed-dev
	$(INSTALL) '.[dev,benchmark]'
	touch $@

# Only the dependencies are borrowed from .venv.
test-wheel: .venv/installed-dev
	rm -rf dist && $(BIN)/python -m build --wheel --outdir dist . >/dev/null
	.ci/check-install dist/*.whl
