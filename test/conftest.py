"""Every test runs on loopback in a ROS domain of its own, and leaves no process behind."""

import itertools
import os
from importlib.util import find_spec

import pytest
from support import Process

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
_domains = itertools.cycle(range(10))


@pytest.fixture(autouse=True)
def _isolated(request, monkeypatch, tmp_path):
    if request.node.get_closest_marker("ros") and not find_spec("rclpy"):
        pytest.skip("rclpy is not installed")
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 5
    monkeypatch.setenv("ROS_DOMAIN_ID", str(10 + 10 * worker + next(_domains)))
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path / "ros_log"))
    monkeypatch.delenv("ROS_STATIC_PEERS", raising=False)
    if os.environ.get("ROS_DISTRO") == "humble":
        monkeypatch.setenv("ROS_LOCALHOST_ONLY", "1")
    monkeypatch.chdir(tmp_path)
    yield
    Process.end_all()


@pytest.fixture
def probe():
    from probe import Probe

    instance = Probe()
    yield instance
    Process.end_all()
    instance.close()
