# Each target builds the environment that it needs, in a .venv* folder here.
PYTHON ?= python3
# The tests run a process on each core, so more threads would only fight for them.
ONE_THREAD = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
# The tests that lean most on other libraries. The examples in the package call every main method.
QUICK_TESTS = recurreg tests/cli tests/data tests/formula tests/partitions tests/simulation \
	tests/models/test_statsmodels.py tests/models/test_storage.py tests/test_private_parts.py \
	tests/models/intensity/test_on_dask.py tests/nonparametric/test_mcf_on_dask.py \
	tests/test_snapshot.py tests/test_startup.py

.PHONY: demo test test-pandas2 test-lowest lint check-install benchmark studies notebooks \
	check-notebooks site readme

demo: .venv/.has-runtime
	@echo "Serious infections in the chronic granulomatous disease trial (real data)"
	@.venv/bin/recurreg fit datasets/cgd.csv "Recur(start, stop, event, id) ~ treat + age + inherit"

test: demo .venv/.has-test
	$(ONE_THREAD) .venv/bin/pytest -n auto

# lifelines, an oracle, pins pandas below 3; so this is also the run on pandas 2.
test-pandas2: .venv-pandas2/.has-test,oracles
	$(ONE_THREAD) .venv-pandas2/bin/pytest -n auto

# The oldest releases have wheels for Python 3.11 and 3.12 only. What they depend on is the newest,
# and warns them of its deprecations.
test-lowest: .venv-lowest/.has-test
	$(ONE_THREAD) .venv-lowest/bin/pytest -n auto $(QUICK_TESTS) \
		-W ignore::DeprecationWarning -W ignore::UserWarning:matplotlib._mathtext

lint: .venv/.has-lint
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

check-install:
	PYTHON=$(PYTHON) bash .ci/check-install

benchmark: .venv-pandas2/.has-benchmarks
	for script in benchmarks/*_speed.py benchmarks/memory.py; do \
		.venv-pandas2/bin/python $$script || exit; done

studies: .venv/.has-runtime
	for script in benchmarks/*_study.py; do .venv/bin/python $$script || exit; done

notebooks: .venv/.has-notebooks
	.venv/bin/jupyter nbconvert --execute --inplace --ExecutePreprocessor.record_timing=False \
		notebooks/*.ipynb

check-notebooks: .venv/.has-notebooks
	.venv/bin/jupyter nbconvert --execute --to notebook --output-dir build/notebooks notebooks/*.ipynb

# `make site PAGES=egfrr.md` builds one page only.
site: .venv/.has-docs
	PATH="$(CURDIR)/.venv/bin:$$PATH" mkdocs build

readme: .venv/.has-runtime
	.venv/bin/python docs/hooks/readme.py

# A stamp is named after the extras that it stands for.
.venv/.has-%: pyproject.toml | .venv/bin/python
	.venv/bin/python -m pip install --quiet --editable ".$(if $(filter runtime,$*),,[$*])"
	@touch $@

.venv-pandas2/.has-%: pyproject.toml | .venv-pandas2/bin/python
	.venv-pandas2/bin/python -m pip install --quiet --editable ".[$*]" "pandas<3"
	@touch $@

.venv-lowest/.has-test: pyproject.toml .ci/lowest.py | .venv-lowest/bin/python
	.venv-lowest/bin/python .ci/lowest.py > .venv-lowest/constraints.txt
	.venv-lowest/bin/python -m pip install --quiet --only-binary :all: --editable ".[dask,test]" \
		--constraint .venv-lowest/constraints.txt
	@touch $@

.venv/bin/python .venv-pandas2/bin/python .venv-lowest/bin/python:
	$(PYTHON) -m venv $(firstword $(subst /, ,$@))
