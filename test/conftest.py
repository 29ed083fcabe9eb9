"""Every test runs on loopback in a ROS domain of its own, and leaves no process behind.

A real-time test also gets a network of its own, where it uses the transport that robots should.
"""

import itertools
import os
import warnings
from contextlib import nullcontext
from importlib.util import find_spec

import pytest
from isolation import STALL, ComputerStalled, StallMeter, own_network
from support import Process

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
_domains = itertools.cycle(range(10))


@pytest.fixture(autouse=True)
def _isolated(request, monkeypatch, tmp_path):
    if request.node.get_closest_marker("ros") and not find_spec("rclpy"):
        pytest.skip("rclpy is not installed")
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 5
    monkeypatch.setenv("ROS_DOMAIN_ID", str(10 + 10 * worker + next(_domains)))
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path / "ros_log"))
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "ROS_LOCALHOST_ONLY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.chdir(tmp_path)
    realtime = request.node.get_closest_marker("realtime")
    with own_network() if realtime else nullcontext(False) as private:
        monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "SUBNET" if private else "LOCALHOST")
        if not private and os.environ.get("ROS_DISTRO") == "humble":
            monkeypatch.setenv("ROS_LOCALHOST_ONLY", "1")
        if realtime and not private:
            warnings.warn(
                "No network namespace without root and iproute2, so this ran with LOCALHOST "
                "discovery and shared memory, which robots must not use.",
                stacklevel=1,
            )
        yield
        Process.end_all()


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(config, items):
    """Nodes take seconds to start, so their tests are long, but for a few marked ``smoke``.

    Only a test marked ``timing`` can get a second try, and only after a stall.
    """
    for item in items:
        if item.get_closest_marker("ros") and not item.get_closest_marker("smoke"):
            item.add_marker(pytest.mark.long)
    for item in items if config.pluginmanager.hasplugin("rerunfailures") else ():
        if item.get_closest_marker("timing"):
            item.add_marker(pytest.mark.flaky(reruns=1, only_rerun=f"^{ComputerStalled.__name__}"))


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_call(item):
    meter = StallMeter() if item.get_closest_marker("realtime") else None
    outcome = yield
    if meter:
        longest = meter.stop()
        text = f"The computer's longest stall was {longest:.2f} s."
        item.add_report_section("call", "stall", text)
        failure = outcome.excinfo and outcome.excinfo[1]
        excused = longest > STALL and item.get_closest_marker("timing")
        # Humble's pytest cannot replace the failure, and so never tries again.
        if excused and isinstance(failure, AssertionError) and hasattr(outcome, "force_exception"):
            stalled = ComputerStalled(text)
            stalled.__cause__ = failure
            outcome.force_exception(stalled)


@pytest.fixture
def probe():
    from probe import Probe

    instance = Probe()
    yield instance
    Process.end_all()
    instance.close()
