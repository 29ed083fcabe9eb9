"""Stop buttons beside ``coopreg stop``, and an arm that stands still by itself, over DDS."""

import os
import shutil
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, Process, coopreg, export, lone, start, write

pytest.importorskip("rclpy")
import rclpy.subscription
from rclpy.qos import qos_profile_sensor_data
from stand_ins import ARM, SAFE, Arm, Button, Servo, scenario
from std_msgs.msg import Bool

from coopreg_ros.runtime.qos import LATCHED

pytestmark = [pytest.mark.ros, pytest.mark.realtime]
SENDERS_KNOWN = "publisher_gid" in Path(rclpy.subscription.__file__).read_text()
ONCE = """
import sys, time, rclpy
from std_msgs.msg import Bool
rclpy.init()
publisher = rclpy.create_node("once").create_publisher(Bool, "/stop", 10)
while not publisher.get_subscription_count():
    time.sleep(0.1)
time.sleep(0.3)
publisher.publish(Bool(data=sys.argv[1] == "true"))
time.sleep(0.1)
rclpy.shutdown()
"""


def send_once(probe, word):
    process = Process([sys.executable, "-c", ONCE, word])
    probe.until(lambda: not process.alive)
    assert process.wait() == 0


def assert_only_safe_since(arm, mark):
    assert len(arm.since(mark)) > 50
    assert (arm.since(mark) == SAFE).all()


def test_idle_button_does_not_undo_the_command(probe):
    arm = Arm(probe)
    Button(probe, "idle")
    start(scenario(ARM), "--backend", "real")
    arm.until_driven()
    assert probe.run("stop") == (0, "The stop is confirmed by 1 of 1 processes.\n")
    mark = len(arm.commands) - 1
    send_once(probe, "false")
    probe.spin(3.5)
    assert_only_safe_since(arm, mark)
    probe.until_told("/exosystem/exosystem", "/stop is held by 'coopreg stop'")
    assert probe.run("stop", "--release") == (0, "The release is confirmed by 1 of 1 processes.\n")
    arm.until_driven()


@pytest.mark.parametrize(
    ("qos", "period"),
    [
        (10, 0.1),
        (LATCHED, None),
        (qos_profile_sensor_data, 1.0),
    ],
    ids=["repeating", "latched", "best effort"],
)
def test_pressed_button_holds_against_an_idle_one_and_a_release(probe, qos, period):
    arm, door = Arm(probe), Button(probe, "door", qos, period)
    Button(probe, "idle", period=0.03)
    for line in export(scenario(ARM), "--backend", "real").values():
        Process(line)
    arm.until_driven()
    door.set(True)
    arm.assert_safe(0.3)
    mark = len(arm.commands)
    status, output = probe.run("stop", "--release")
    assert status == 1
    assert "Nothing was released: /stop is still asserted by '/door'" in output
    assert_only_safe_since(arm, mark)
    door.set(False)
    if not SENDERS_KNOWN:  # Which of the two had been pressed may be in doubt.
        assert probe.run("stop", "--release")[0] == 0
        arm.until_driven()
        return
    arm.assert_resumes_gently()


@pytest.mark.skipif(not SENDERS_KNOWN, reason="this rclpy does not say who sent a message")
def test_one_off_true_outlasts_idle_buttons_and_ends_by_a_one_off_false(probe):
    arm = Arm(probe)
    start(scenario(ARM), "--backend", "real")
    arm.until_driven()
    send_once(probe, "true")
    arm.assert_safe(0.3)
    mark = len(arm.commands)
    Button(probe, "repeating")
    Button(probe, "latched", LATCHED, None)
    probe.spin(5)
    assert_only_safe_since(arm, mark)
    send_once(probe, "false")
    arm.assert_resumes_gently()


def test_command_stops_and_releases_a_fleet_whose_button_has_another_topic(probe):
    arm, button = Arm(probe), Button(probe, "site", topic="/site/halt")
    for line in export(scenario(ARM), "--backend", "real").values():
        Process([*line, "-r", "/stop:=/site/halt"])
    arm.until_driven()
    assert probe.run("stop")[0] == 0
    mark = len(arm.commands) - 1
    button.set(True)
    status, output = probe.run("stop", "--release")
    assert (status, "'/site'" in output) == (1, True), output
    button.set(False)
    probe.spin(1)
    assert_only_safe_since(arm, mark)
    assert probe.run("stop", "--release")[0] == 0
    arm.until_driven()


@pytest.mark.parametrize(
    ("sag", "noise"),
    [(0.02, 2e-5), (0, 0)],
    ids=["loaded and noisy", "taken for frozen"],
)
def test_arm_that_is_enabled_while_the_fleet_is_stopped_stays_where_it_is(probe, sag, noise):
    robot = {"type": "joints", "joints": ["a"], "command": "commands", "interface": "position"}
    servo = Servo(probe, sag, noise)
    keys = lone(None, {"S": 0, "v0": 5}, 50, robot=robot | {"max_speed": 0.5})
    start(write(keys), "--backend", "real")
    probe.until(lambda: servo.position > 0.5)
    servo.halted = True
    probe.spin(2)
    assert abs(servo.lead) < 0.1  # Its setpoint has not run ahead.
    probe.send("/stop", Bool(data=True))
    probe.spin(1.5)
    positions, servo.halted = [servo.position], False
    for _ in range(3):
        probe.spin(0.5)
        positions.append(servo.position)
    print("moved by", np.ptp(positions))
    assert np.ptp(positions) < 0.01
    probe.send("/stop", Bool(data=False))
    if not noise:
        servo.position += 1e-4  # A frozen reading holds until it changes.
    probe.until(lambda: servo.position > positions[0] + 0.2)


@pytest.fixture
def discovery_server(monkeypatch):
    """Make every process from here on a plain client of a Fast DDS Discovery Server."""
    beside_python = Path(sys.executable).parent
    program = shutil.which("fast-discovery-server", path=f"{beside_python}:{os.environ['PATH']}")
    if not program or os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] != "SUBNET":
        pytest.skip("needs fast-discovery-server and a network namespace")
    monkeypatch.setenv("ROS_DISCOVERY_SERVER", "127.0.0.1:11811")
    monkeypatch.delenv("ROS_SUPER_CLIENT", raising=False)
    # Fast DDS 3 takes a command's number first, and 2 the server's.
    role = ["42"] if b"Invalid command index" in Path(program).read_bytes() else ["-i", "0"]
    environment = os.environ | {"ROS_DISCOVERY_SERVER": ""}
    libraries = os.pathsep.join(
        [str(beside_python.parent / "lib"), os.getenv("LD_LIBRARY_PATH", "")]
    )
    server = Process(
        [program, *role, "-l", "127.0.0.1", "-p", 11811],
        env=environment | {"LD_LIBRARY_PATH": libraries},
    )
    yield
    assert "Server" in server.output


# Fast DDS keeps a server's address for the life of a process, so the test's own must not use it.
TRACKED = """
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from probe import Probe, stamped
from stand_ins import Rover
probe, pose = Probe(), PoseStamped()
rover = Rover(probe, "/cart/mocap", Odometry)
leader = probe.node.create_publisher(PoseStamped, "/leader", 1)
pose.pose.position.x = 50.0
while True:
    leader.publish(stamped(pose))
    probe.spin(0.05)
    print(f"{rover.twist.linear.x:.2f}")
"""


def test_under_a_discovery_server_poses_are_found_and_a_stop_is_confirmed(discovery_server):
    files = pytest.importorskip("rosbags.highlevel")
    robot = {
        "type": "holonomic",
        "max_linear": 0.3,
        "pose": "/cart/mocap",
        "command": "/cart/cmd_vel",
    }
    keys = lone(None, {"S": "[0 0; 0 0]", "leader": {"topic": "/leader"}}, 50, robot=robot)
    rover = Process([sys.executable, "-uc", TRACKED], cwd=ROOT / "test")
    fleet = start(write(keys), "--backend", "real", "--namespace", "lab", "--record", "bag")
    for scope in ([], ["--namespace", "lab"]):
        deadline = time.monotonic() + 40
        while rover.output.split()[-1:] != ["0.30"]:
            assert time.monotonic() < deadline
            time.sleep(0.1)
        assert coopreg("stop", *scope).stdout == "The stop is confirmed by 1 of 1 processes.\n"
        assert set(rover.output.split()[-10:]) == {"0.00"}
        coopreg("stop", "--release", *scope)
    fleet.popen.terminate()
    assert (fleet.wait(), "wrong type" in fleet.output) == (0, False)
    with files.AnyReader([Path("bag")]) as bag:
        assert bag.topics["/cart/mocap"].msgcount > 100


def test_crazyswarms_thrust_topic_is_refused_behind_a_remapping():
    keys = lone(None, {"S": "[0 0; 0 0]", "v0": [1, 0]}, robot={"type": "drone"})
    line = export(write(keys), "--backend", "real")["cart/robot"]
    node = Process([*line, "-r", "cmd_vel:=/cf1/cmd_vel_legacy"])
    assert node.wait() == 2
    assert "zero thrust" in node.output
