"""What the other tests rely on: when one is tried again, and which transport it gets."""

import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

CASES = """
import time
import psutil, pytest

pytestmark = pytest.mark.realtime

def fail(stall):
    time.sleep(0.3)
    (meter,) = psutil.Process().children()
    meter.suspend()
    time.sleep(stall)
    meter.resume()
    assert stall < 0

def test_safety_with_a_stall(): fail(0.4)

@pytest.mark.timing
def test_timing_with_a_stall(): fail(0.4)

@pytest.mark.timing
def test_timing_alone(): assert not "at once"
"""


def test_only_a_timing_test_that_saw_a_stall_is_tried_again():
    pytest.importorskip("pytest_rerunfailures")
    Path("test_cases.py").write_text(CASES)
    options = ["-c", ROOT / "setup.cfg", "-p", "conftest", "-rR", "-p", "no:cacheprovider"]
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PYTEST_")}
    output = subprocess.run(
        [sys.executable, "-m", "pytest", *options, "test_cases.py"],
        env=environment | {"PYTHONPATH": str(ROOT / "test")},
        capture_output=True,
        text=True,
    ).stdout
    tried_again = [line.split("::")[1] for line in output.splitlines() if line.startswith("RERUN")]
    assert tried_again == ["test_timing_with_a_stall"], output
    assert "3 failed" in output


@pytest.mark.realtime
@pytest.mark.skipif(os.geteuid() or not shutil.which("ip"), reason="needs root and iproute2")
def test_discovery_leaves_loopback_only_where_there_is_no_other_interface():
    if os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST":
        pytest.skip("cannot make a network namespace")
    routes = subprocess.run(["ip", "route"], capture_output=True, text=True, check=True).stdout
    assert routes.split()[:3] == ["224.0.0.0/4", "dev", "lo"]
    assert len(routes.splitlines()) == 1
    assert not [name for _, name in socket.if_nameindex() if name.startswith(("eth", "en", "wl"))]
