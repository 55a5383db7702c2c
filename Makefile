# Each target makes the virtual environment that it needs, with the versions in constraints.txt.
PYTHON ?= python3
DEMO := .venv-demo
TEST := .venv-test
LOWEST := .venv-lowest
# pip skips bytecode, as few of the modules get used. Python must be free to cache those that do.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-parts kernel test-main test-pandapower test-pypsa test-lowest lint docs

demo: $(DEMO)/installed
	$(DEMO)/bin/skopf compare pglib_opf_case118_ieee

# Idle BLAS and OpenMP threads must sleep: spinning, they take the core of the other test process.
test-%: export OMP_WAIT_POLICY = PASSIVE
test-%: export OPENBLAS_THREAD_TIMEOUT = 4

test:
	$(MAKE) --no-print-directory -j 2 test-parts

# The longest part starts first. The others install and run beside it, so that no core waits.
test-parts: test-main test-lowest test-pandapower test-pypsa

test-main: kernel
	$(TEST)/bin/python -m pytest -q -n 2 --dist loadfile

# Compiles the kernel once, and not in each test process.
kernel: $(TEST)/installed
	$(TEST)/bin/python -c "from benchmarks.common import warm_up; warm_up()"

test-pandapower: kernel .venv-pandapower/installed
	.venv-pandapower/bin/python -m pytest -q tests/readers/grids/test_pandapower.py \
		tests/readers/tables tests/estimators/test_input.py

test-pypsa: kernel .venv-pypsa/installed
	.venv-pypsa/bin/python -m pytest -q tests/readers/grids/test_pypsa.py \
		tests/systems/test_pypsa_systems.py

test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/python -m pytest -q tests/test_lowest_versions.py tests/solvers/test_kernel_cache.py

lint: $(TEST)/installed
	$(TEST)/bin/ruff check .
	$(TEST)/bin/ruff format --check .
	$(TEST)/bin/mypy
	$(TEST)/bin/lint-imports

docs: $(TEST)/installed
	$(TEST)/bin/sphinx-build -q -W --keep-going docs docs/_build

$(DEMO)/installed: PACKAGE = .
$(TEST)/installed: PACKAGE = .[dev]
$(DEMO)/installed $(TEST)/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install -q --no-compile -c constraints.txt -e "$(PACKAGE)"
	touch $@

# pandapower needs pandas 2 and PyPSA needs pandas 3, so each gets an environment of its own, which
# borrows all other packages from the test environment.
SITE := -c "import sysconfig; print(sysconfig.get_path('purelib'))"
.venv-pandapower/installed: PACKAGE = pandapower==3.5.6 pandas==2.3.3
.venv-pypsa/installed: PACKAGE = pypsa==1.4.0 linopy==0.10.1
.venv-pandapower/installed .venv-pypsa/installed: $(TEST)/installed
	$(PYTHON) -m venv $(@D)
	$(TEST)/bin/python $(SITE) > "$$($(@D)/bin/python $(SITE))/borrowed.pth"
	$(@D)/bin/pip install -q --no-compile $(PACKAGE)
	touch $@

# The lowest versions that pyproject.toml allows. torch, pytest and indirect dependencies are borrowed.
$(LOWEST)/installed: $(TEST)/installed .ci/lowest_versions.py
	$(PYTHON) -m venv --clear $(@D)
	$(TEST)/bin/python $(SITE) > "$$($(@D)/bin/python $(SITE))/borrowed.pth"
	$(TEST)/bin/python .ci/lowest_versions.py > $(@D)/lowest.txt
	$(@D)/bin/pip install -q --no-compile --no-warn-conflicts -r $(@D)/lowest.txt
	touch $@
