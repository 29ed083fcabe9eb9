"""Real robots: every safety case, seen on the command topic."""

import signal
import time

import numpy as np
import pytest
from support import Process, export, lone, start, write

pytest.importorskip("rclpy")
from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from probe import stamped
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, Float64MultiArray, String

pytestmark = [pytest.mark.ros, pytest.mark.realtime]
SAFE = [0.25, -0.5]
ARM = {
    "plant": {"A": "[0 0; 0 0]", "B": "[1 0; 0 1]", "C": "[1 0; 0 1]"},
    "robot": {"type": "joints", "joints": ["a", "b"], "command": "commands"},
    "safety": {"command": SAFE},
    "limits": {"input": 2},
}


def scenario(agent, goal=(5, -7)):
    keys = lone(agent.get("plant"), {"S": "[0 0; 0 0]", "v0": list(goal)}, rate=50)
    keys["agents"]["cart"] |= agent
    return write(keys)


class Arm:
    """A jammed arm far from its goal, so that any command but the safe one shows control."""

    def __init__(self, probe, rate=50):
        self.probe, self.position, self.names, self.now = probe, [0.0, 0.0], ["b", "a"], time.time
        self.sensor = probe.node.create_publisher(
            JointState, "/cart/joint_states", qos_profile_sensor_data
        )
        self.commands = probe.watch("/cart/commands", Float64MultiArray)
        probe.node.create_timer(1 / rate, self.sense)

    def sense(self):
        if self.position:
            self.sensor.publish(
                stamped(JointState(name=self.names, position=self.position), self.now())
            )

    def since(self, mark):
        return np.array([message.data for message in self.commands[mark:]]).reshape(-1, 2)

    def until_driven(self):
        mark = len(self.commands)
        self.probe.until(lambda: (self.since(mark)[-1:] == [2, -2]).all(axis=1).any())

    def assert_safe(self, within, hold=0.7):
        """Within this time the safe command comes, and then nothing else."""
        self.probe.spin(within)
        mark = len(self.commands) - 1
        self.probe.spin(hold)
        assert len(self.since(mark)) > 3
        assert (self.since(mark) == SAFE).all()

    def assert_resumes_gently(self):
        mark = len(self.commands) - 1
        self.until_driven()
        first = next(command for command in self.since(mark) if (command != SAFE).any())
        assert np.abs(first - SAFE).max() < 0.4
        assert len({tuple(command) for command in self.since(mark)}) > 5


@pytest.fixture
def arm(probe):
    return Arm(probe)


def test_measurement_missing_stale_not_finite_or_misshapen(arm, probe):
    arm.position = None
    fleet = start(scenario(ARM), "--backend", "real")
    probe.until_told("/cart/robot", "no valid measurement")
    assert len(arm.commands) > 10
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


def test_disable_and_enable(arm, probe):
    start(scenario(ARM), "--backend", "real")
    arm.until_driven()
    probe.enable("cart", False)
    arm.assert_safe(0.3)
    probe.enable("cart", True)
    arm.assert_resumes_gently()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_last_message_is_the_safe_command(number, arm, probe):
    fleet = start(scenario(ARM), "--backend", "real")
    arm.until_driven()
    fleet.signal(number)
    probe.until(lambda: not fleet.alive)
    probe.spin(0.3)
    assert fleet.wait() == 0
    assert arm.since(-2).tolist() == [[2, -2], SAFE]


def test_wrong_types_are_reported(probe):
    probe.node.create_publisher(String, "/cart/odom", 1)
    probe.node.create_subscription(TwistStamped, "/cart/cmd_vel", lambda _: None, 1)
    fleet = start(scenario({"robot": {"type": "unicycle"}}), "--backend", "real")
    for told in ("wrong type on /cart/odom", "uses geometry_msgs/msg/TwistStamped"):
        probe.until_told("/cart/robot", told)
        assert told in fleet.output
    assert fleet.alive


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
    kind = PoseStamped if tracked else Odometry
    sensor = probe.node.create_publisher(
        kind, "/cart/mocap" if tracked else "/cart/odom", qos_profile_sensor_data
    )
    commands = probe.watch("/cart/cmd_vel", TwistStamped if tracked else Twist)
    body = {"place": 1 - 1j, "yaw": 2.0, "time": time.time()}

    def move():
        step, body["time"] = time.time() - body["time"], time.time()
        twist = getattr(commands[-1], "twist", commands[-1]) if commands else Twist()
        body["place"] += complex(twist.linear.x, twist.linear.y) * np.exp(1j * body["yaw"]) * step
        body["yaw"] += twist.angular.z * step

    def sense():
        message = stamped(kind(), body["time"])
        pose, place, yaw = (
            message.pose if tracked else message.pose.pose,
            body["place"],
            body["yaw"],
        )
        if not tracked:
            place, yaw = (place - (1 - 1j)) * np.exp(-2j), yaw - 2
        pose.position.x, pose.position.y = place.real, place.imag
        pose.orientation.z, pose.orientation.w = np.sin(yaw / 2), np.cos(yaw / 2)
        sensor.publish(message)

    probe.node.create_timer(0.01, move)
    probe.node.create_timer(1 / rate, sense)
    limits = {"max_linear": 0.25, "max_angular": 1}
    start(scenario({"robot": robot | limits, "offset": [0, 1]}, (2, -1)), "--backend", "real")
    probe.until_small([probe.watch("/cart/error")], 3e-3)
    assert abs(body["place"] + robot.get("lookahead", 0) * np.exp(1j * body["yaw"]) - 2) < 5e-3
    twists = [getattr(command, "twist", command) for command in commands]
    used = max(max(np.hypot(t.linear.x, t.linear.y) / 0.25, abs(t.angular.z)) for t in twists)
    assert used == pytest.approx(1)
