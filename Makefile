PYTHON ?= python3
VENV ?= .venv
# Which ROS wheels to install when no ROS 2 is sourced: kilted or jazzy.
WHEELS ?= kilted

BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# Everything that make starts stays on this machine, in a ROS domain of its own.
LOOPBACK := ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST ROS_DOMAIN_ID=$${ROS_DOMAIN_ID:-42} \
	$(if $(filter humble,$(ROS_DISTRO)),ROS_LOCALHOST_ONLY=1)
# ONLY is a pytest marker expression, which may leave a part of the tests empty.
TIER := not long
AND_ONLY := $(if $(ONLY), and ($(ONLY)))
SELECT = $(TIER)$(AND_ONLY)
NONE_IS_FINE := $(if $(ONLY),|| [ $$? = 5 ])
# The ROS wheels set this in their own environment, and it would break them in another.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE

.PHONY: demo tour setup dev test test-long test-busy test-oldest lint mujoco bench

demo: setup
	$(LOOPBACK) $(BIN)/coopreg run paper_example --lockstep --out results/demo
	@echo "Figure: results/demo/errors.png"

tour: setup
	$(LOOPBACK) $(BIN)/coopreg run tour --lockstep --out results/tour

setup: $(VENV)/.installed

dev: $(VENV)/.dev

$(VENV)/.installed: setup.py requirements/$(WHEELS).lock
ifdef ROS_DISTRO
	$(PYTHON) -m venv --system-site-packages $(VENV)
else
	$(PYTHON) -m venv $(VENV)
	$(PIP) --require-hashes --no-deps -r requirements/$(WHEELS).lock
endif
	touch $(VENV)/COLCON_IGNORE
	$(PIP) --use-pep517 -e ".[bags]"
	touch $@

$(VENV)/.dev: $(VENV)/.installed requirements/dev.txt
	$(PIP) -r requirements/dev.txt
	touch $@

# Real-time tests mostly wait, so they share the cores with each other but not with the rest.
# The few that are busy, which are all long, get a core each.
# The summary lists any second try, which only a timing test gets, after a stall.
test: dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not realtime and $(SELECT)" $(NONE_IS_FINE)
	$(BIN)/pytest -q -n 3 --dist worksteal -m "realtime and not busy and $(SELECT)" -raR $(NONE_IS_FINE)

test-long: TIER := long
test-long: test test-busy

test-busy: dev
	$(BIN)/pytest -q -m "alone$(AND_ONLY)" -raR $(NONE_IS_FINE)
	$(BIN)/pytest -q -n 2 --dist worksteal -m "busy and not alone$(AND_ONLY)" -raR $(NONE_IS_FINE)

.venv-oldest/.installed: setup.py requirements/oldest.txt
	$(PYTHON) -m venv .venv-oldest
	touch .venv-oldest/COLCON_IGNORE
	.venv-oldest/bin/pip install --quiet --disable-pip-version-check -r requirements/oldest.txt -e ".[bags]"
	touch $@

test-oldest: .venv-oldest/.installed
	.venv-oldest/bin/pytest -q -n 2 -m "not ros and not install"

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

mujoco: dev
	$(LOOPBACK) $(BIN)/python examples/mujoco_formation.py --out results/mujoco

bench: dev
	$(LOOPBACK) $(BIN)/python -m benchmarks $(PARTS)
