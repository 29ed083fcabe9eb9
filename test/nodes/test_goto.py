"""``coopreg goto`` and the status topic, over DDS."""

import signal
import time

import pytest
from support import COOPREG, Process, start, write

pytest.importorskip("rclpy")
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Twist, Vector3
from std_msgs.msg import Bool

from coopreg_ros.runtime.qos import LATCHED

pytestmark = [pytest.mark.ros, pytest.mark.realtime]

PAIR = {
    "rate": 20,
    "exosystem": {"path": {"speed": 1}},
    "world": {"bounds": [[-30, -3], [3, 3]]},
    "graph": {"type": "chain"},
    "defaults": {"robot": {"type": "holonomic", "max_linear": 2}},
    "agents": {
        name: {"offset": [0, y], "robot": {"start": [0, y, 0]}}
        for name, y in (("a", 0.4), ("b", -0.4))
    },
}


def values(status):
    return {pair.key: pair.value for pair in status.values}


def test_goto_waits_for_every_robot_and_says_why_it_fails(probe):
    def goto(*arguments):
        return Process([*COOPREG, "goto", "--namespace", "lab", *arguments])

    def under_way():
        process = goto(-29, 0)
        probe.until(lambda: "The goal is taken" in process.output)
        return process

    def ended(process, status, text):
        probe.until(lambda: not process.alive)
        assert (process.wait(), text in process.output) == (status, True), process.output

    # 'a' is stepped by the batch executor, and 'b' by its own nodes in another process.
    exosystem = start(write(PAIR), "--namespace", "lab", "--only", "exosystem,a")
    start("fleet.yaml", "--namespace", "lab", "--only", "b")
    b = probe.watch("/lab/b/state")
    probe.until(lambda: b)
    first, outside = goto("-5e-1", "-1."), goto(9, 0, 90)
    hasty = goto(1, 1, "--timeout", "1e-9")
    ended(first, 0, "Arrived.")
    assert list(b[-1].position) == pytest.approx([-0.5, -1.4], abs=0.05)
    ended(outside, 2, "it ends outside world.bounds")
    assert "YAW is in rad, so 90 faces 117°" in outside.output
    ended(hasty, 1, "No fleet answered within the timeout")

    statuses = []
    probe.node.create_subscription(
        DiagnosticStatus, "/lab/exosystem/status", lambda each: statuses.append(each), LATCHED
    )
    probe.until(lambda: statuses)
    assert (statuses[0].message, values(statuses[0])["follows"]) == ("arrived", "goal")
    assert float(values(statuses[0])["travelled"]) == pytest.approx(1.118, abs=0.01)
    probe.enable("lab/b", False)
    probe.until(lambda: values(statuses[-1])["reason"] == "'b' gets the safe input (disabled)")
    assert statuses[-1].message == "settling"
    probe.enable("lab/b", True)

    process = under_way()
    probe.send("/lab/exosystem/cmd_vel", Twist(linear=Vector3(y=0.2)))
    probe.until_told("/lab/exosystem/exosystem", "a teleop has taken over")
    ended(process, 1, "replaced by a teleop")
    assert "teleop" in [each.message for each in statuses]
    assert "the rest of the goal is dropped" in exosystem.output

    process = under_way()
    process.signal(signal.SIGINT)
    ended(process, 1, "Interrupted. The goal is withdrawn")
    probe.until(lambda: values(statuses[-1])["follows"] == "nothing")

    process = under_way()
    probe.send("/lab/stop", Bool(data=True))
    ended(process, 1, "the fleet was stopped")
    probe.until(lambda: values(statuses[-1])["follows"] == "nothing")
    assert statuses[-1].message == "stopped"


@pytest.mark.long
def test_goto_finds_a_fleet_that_starts_only_during_its_second_search(probe):
    process = Process([*COOPREG, "goto", 0.3, 0])
    time.sleep(6.5)
    start(write(PAIR))
    probe.until(lambda: not process.alive)
    assert (process.wait(), "Arrived." in process.output) == (0, True), process.output
