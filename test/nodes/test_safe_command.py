"""Real robots: every safety case, seen on the command topic."""

import signal
import time

import numpy as np
import pytest
from support import Process, export, start

pytest.importorskip("rclpy")
from geometry_msgs.msg import PoseWithCovarianceStamped, TwistStamped
from probe import stamped
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from stand_ins import ARM, SAFE, Arm, Rover, scenario
from std_msgs.msg import Bool, String

pytestmark = [pytest.mark.ros, pytest.mark.realtime]


@pytest.fixture
def arm(probe):
    return Arm(probe)


def test_measurement_missing_stale_not_finite_or_misshapen(arm, probe):
    arm.position = None
    fleet = start(scenario(ARM), "--backend", "real")
    probe.until_told("/cart/robot", "no valid measurement")
    probe.until(lambda: len(arm.commands) > 75)  # beyond the second that any start waits
    assert (arm.since(0) == SAFE).all()
    for position, within, told in (
        (None, 0.8, "stale"),
        ([np.nan, 0.0], 0.3, "not finite"),
        ([0.0], 0.3, "1 positions for 2 joints"),
    ):
        arm.position = [0.0, 0.0]
        arm.assert_resumes_gently()
        arm.position = position
        arm.assert_safe(within)
        probe.until_told("/cart/robot", told)
        assert told in fleet.output


def test_frozen_stamps_count_as_stale(arm):
    start(scenario(ARM), "--backend", "real")
    arm.until_driven()
    frozen = time.time()
    arm.now = lambda: frozen
    arm.assert_safe(0.8)


def test_controller_falls_silent(arm):
    nodes = {
        name: Process(command)
        for name, command in export(scenario(ARM), "--backend", "real").items()
    }
    arm.until_driven()
    nodes["cart/controller"].signal(signal.SIGSTOP)
    arm.assert_safe(0.8)
    nodes["cart/controller"].signal(signal.SIGCONT)
    arm.assert_resumes_gently()
    nodes["cart/controller"].signal(signal.SIGKILL)
    arm.assert_safe(0.8)


def test_stop_holds_for_nodes_that_start_later(arm, probe):
    start(scenario(ARM), "--only", "exosystem")
    first = start("fleet.yaml", "--backend", "real", "--only", "cart")
    arm.until_driven()
    probe.send("/stop", Bool(data=True))  # volatile, and then gone, like ros2 topic pub --once
    arm.assert_safe(0.3)
    probe.hang_up("/stop")
    first.signal(signal.SIGINT)
    first.wait()
    probe.spin(0.3)
    mark = len(arm.commands)
    start("fleet.yaml", "--backend", "real", "--only", "cart")
    probe.until_told("/cart/robot", "/stop is true")
    assert (arm.since(mark) == SAFE).all()
    probe.send("/stop", Bool(data=False), listeners=4)
    arm.assert_resumes_gently()


@pytest.mark.smoke
@pytest.mark.parametrize("latched", [True, False], ids=["latched before the start", "best effort"])
def test_stop_with_other_qos(latched, arm, probe):
    qos = (
        QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        if latched
        else qos_profile_sensor_data
    )
    if latched:
        probe.send("/stop", Bool(data=True), qos, listeners=0)
    start(scenario(ARM), "--backend", "real")
    if latched:
        probe.until_told("/cart/robot", "/stop is true")
        assert (arm.since(0) == SAFE).all()
    else:
        arm.until_driven()
        probe.send("/stop", Bool(data=True), qos)
        arm.assert_safe(0.3)
    probe.send("/stop", Bool(data=False))
    arm.assert_resumes_gently()


@pytest.mark.smoke
def test_disable_and_enable(arm, probe):
    start(scenario(ARM), "--backend", "real")
    arm.until_driven()
    probe.enable("cart", False)
    arm.assert_safe(0.3)
    probe.enable("cart", True)
    arm.assert_resumes_gently()


@pytest.mark.smoke
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_last_messages_are_the_safe_command(number, arm, probe):
    fleet = start(scenario(ARM), "--backend", "real")
    arm.until_driven()
    fleet.signal(number)
    probe.until(lambda: not fleet.alive)
    probe.spin(0.3)
    assert fleet.wait() == 0
    assert (arm.since(-5) == SAFE).all()


def test_wrong_types_are_reported(probe):
    probe.node.create_publisher(String, "/cart/odom", 1)
    probe.node.create_subscription(TwistStamped, "/cart/cmd_vel", lambda _: None, 1)
    fleet = start(scenario({"robot": {"type": "unicycle"}}), "--backend", "real")
    for told in ("wrong type on /cart/odom", "uses geometry_msgs/msg/TwistStamped"):
        probe.until_told("/cart/robot", told)
        assert told in fleet.output
    assert fleet.alive


def test_clock_that_has_not_been_heard_is_not_said_to_differ(arm, probe):
    fleet = start(scenario(ARM), "--backend", "real", "--use-sim-time")
    probe.until(lambda: "/clock is silent" in fleet.output)
    arm.assert_safe(0)
    assert "clocks differ" not in fleet.output


def test_clock_that_is_coarse_pauses_and_jumps_back(arm, probe):
    clock, state = probe.node.create_publisher(Clock, "/clock", 10), {"now": 100.0, "running": True}

    def advance():
        if state["running"]:
            state["now"] += 0.02
            if round(state["now"] * 50) % 10 == 0:
                clock.publish(Clock(clock=stamped(JointState(), state["now"]).header.stamp))

    probe.node.create_timer(0.02, advance)
    arm.now = lambda: state["now"]
    start(scenario(ARM), "--backend", "real", "--use-sim-time")
    arm.until_driven()
    mark, began = len(arm.commands), state["now"]
    probe.spin(2)
    assert len(arm.since(mark)) > 30 * (state["now"] - began)  # with a clock of 5 Hz
    state["running"] = False
    arm.assert_safe(0.8)
    state["running"] = True
    arm.until_driven()
    state["now"] = 1.0
    probe.until_told("/cart/controller", "jumped back")
    arm.until_driven()
    arm.position = None
    arm.assert_safe(1.2)


@pytest.mark.parametrize(
    ("robot", "rate"),
    [
        ({"type": "unicycle", "start": [1, -1, 2], "lookahead": 0.2}, 10),
        ({"type": "holonomic", "pose": "mocap", "stamped": True, "start": [1, -1, 2]}, 200),
    ],
    ids=["unicycle, slow odometry", "holonomic, fast motion capture"],
)
def test_wheeled_robot_reaches_its_goal_within_its_limits(robot, rate, probe):
    tracked = "pose" in robot
    if tracked:
        rover = Rover(probe, "/cart/mocap", PoseWithCovarianceStamped, TwistStamped, rate)
    else:
        rover = Rover(probe, rate=rate)
        rover.lie = lambda place, yaw: ((place - (1 - 1j)) * np.exp(-2j), yaw - 2)
    rover.place, rover.yaw = 1 - 1j, 2.0
    limits = {"max_linear": 0.25, "max_angular": 1}
    start(scenario({"robot": robot | limits, "offset": [0, 1]}, (2, -1)), "--backend", "real")
    probe.until_small([probe.watch("/cart/error")], 3e-3)
    assert abs(rover.place + robot.get("lookahead", 0) * np.exp(1j * rover.yaw) - 2) < 5e-3
    twists = [getattr(command, "twist", command) for command in rover.commands]
    used = max(max(np.hypot(t.linear.x, t.linear.y) / 0.25, abs(t.angular.z)) for t in twists)
    assert used == pytest.approx(1)


@pytest.mark.parametrize(("frame", "turn"), [("world", 1.0), ("body", 1.5)])
def test_drone_is_told_in_its_own_frame_and_hovers_on_a_stop_a_lie_and_a_kill(probe, frame, turn):
    """Its odometry's frame is turned by 1 rad, and in that it faces 0.5 rad."""
    robot = {"type": "drone", "frame": frame, "start": [0, 0, 0, 1], "max_linear": 0.5}
    drone = Rover(probe)
    drone.lie = lambda *_: (complex(np.random.normal(0, 1e-6)), 0.5)
    fleet = start(scenario({"robot": robot, "offset": [0, 0, 40]}, (30, 0)), "--backend", "real")

    def velocity():
        return np.array([getattr(drone.twist.linear, axis) for axis in "xyz"])

    def until_driven():
        probe.until(lambda: np.linalg.norm(velocity()) > 0.499)
        np.testing.assert_allclose(
            velocity(), [0.3 * np.cos(turn), -0.3 * np.sin(turn), 0.4], atol=0.01
        )

    def assert_hovers():
        probe.until(lambda: not velocity().any(), 2)
        probe.spin(0.5)
        assert not velocity().any()

    until_driven()
    probe.send("/stop", Bool(data=True))
    assert_hovers()
    probe.send("/stop", Bool(data=False))
    until_driven()
    truth, drone.lie = drone.lie, lambda *_: (5 + 0j, 0.5)
    assert_hovers()
    drone.lie = truth
    until_driven()
    fleet.signal(signal.SIGKILL)
    assert_hovers()


def test_position_interface_keeps_its_setpoint_at_the_end_and_holds_on_a_frozen_joint(probe):
    robot = {"type": "joints", "joints": ["a", "b"], "command": "commands", "interface": "position"}
    arm = Arm(probe)
    arm.position = [2.0, 1.0]
    fleet = start(scenario({"robot": robot | {"max_speed": 0.2}}), "--backend", "real")
    probe.until_told("/cart/robot", "is frozen")
    fleet.signal(signal.SIGTERM)
    fleet.wait()
    probe.spin(0.3)
    commands = arm.since(0)
    np.testing.assert_allclose(commands[0], [1, 2], atol=0.005)
    assert np.abs(np.diff(commands, axis=0)).max() < 0.02
    assert 0.003 < np.abs(commands[-1] - [1, 2]).max() < 0.07
