"""Stand-ins for real robots, on their standard topics. None has a timeout of its own."""

import time

import numpy as np
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from probe import stamped
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, Float64MultiArray
from support import lone, write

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

    def __init__(self, probe, rate=50, name="/cart"):
        self.probe, self.position, self.names, self.now = probe, [0.0, 0.0], ["b", "a"], time.time
        self.sensor = probe.node.create_publisher(
            JointState, f"{name}/joint_states", qos_profile_sensor_data
        )
        self.commands = probe.watch(f"{name}/commands", Float64MultiArray)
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


class Servo:
    """One joint under a position controller, which keeps its last setpoint while it is ``halted``.

    It lags, a load pulls it ``sag`` below its setpoint, and its encoder has ``noise``.
    """

    def __init__(self, probe, sag=0.0, noise=2e-5):
        self.position, self.halted, self._sag, self._noise = 0.0, False, sag, noise
        self._time, self._random = time.time(), np.random.default_rng(0)
        self._sensor = probe.node.create_publisher(
            JointState, "/cart/joint_states", qos_profile_sensor_data
        )
        self._commands = probe.watch("/cart/commands", Float64MultiArray)
        probe.node.create_timer(0.01, self._step)

    @property
    def lead(self):
        """The way that the joint would go if it were left to."""
        return self._commands[-1].data[0] - self._sag - self.position if self._commands else 0.0

    def _step(self):
        passed, self._time = time.time() - self._time, time.time()
        if not self.halted:
            self.position -= self.lead * np.expm1(-passed / 0.08)
        reading = self.position + self._random.normal(0, self._noise)
        self._sensor.publish(stamped(JointState(name=["a"], position=[reading]), self._time))


class Button:
    """A stop button's node. It repeats its state, or with no period sends each change."""

    def __init__(self, probe, name, qos=10, period=0.1, topic="/stop"):
        node = probe.add_node(name)
        self._publisher, self.pressed = node.create_publisher(Bool, topic, qos), False
        if period:
            self.timer = node.create_timer(period, lambda: self.set(self.pressed))
        self.set(False)

    def set(self, pressed):
        self.pressed = pressed
        self._publisher.publish(Bool(data=pressed))


class Rover:
    """A robot in the plane. ``lie`` turns its true place into what its sensor reports."""

    def __init__(self, probe, topic="/cart/odom", kind=Odometry, command=Twist, rate=50):
        self.place, self.yaw, self.time, self.lie = 0j, 0.0, time.time(), lambda *pose: pose
        self._kind = kind
        self._sensor = probe.node.create_publisher(kind, topic, qos_profile_sensor_data)
        self.commands = probe.watch("/cart/cmd_vel", command)
        probe.node.create_timer(0.01, self._move)
        probe.node.create_timer(1 / rate, self._sense)

    @property
    def twist(self):
        return getattr(self.commands[-1], "twist", self.commands[-1]) if self.commands else Twist()

    def _move(self):
        step, self.time, twist = time.time() - self.time, time.time(), self.twist
        self.place += complex(twist.linear.x, twist.linear.y) * np.exp(1j * self.yaw) * step
        self.yaw += twist.angular.z * step

    def _sense(self):
        message, (place, yaw) = stamped(self._kind(), self.time), self.lie(self.place, self.yaw)
        pose = getattr(message.pose, "pose", message.pose)
        pose.position.x, pose.position.y = place.real, place.imag
        pose.orientation.z, pose.orientation.w = np.sin(yaw / 2), np.cos(yaw / 2)
        self._sensor.publish(message)
