"""A robot's standard topics: its sensor messages as a state, and an input as its command."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from coopreg_ros.errors import InputError
from coopreg_ros.model.base import NANOSECONDS, Array, is_finite
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.nodes.common.poses import parts_of
from coopreg_ros.robots import MOBILE
from coopreg_ros.robots.joints import JointJudge, joint_state
from coopreg_ros.robots.mobile import drive
from coopreg_ros.robots.poses import PoseJudge
from coopreg_ros.runtime.wire import write_time


class WheeledHardware:
    """Odometry or a tracked pose in, a twist out. ``resume`` tells a person how to go on.

    ``limit`` takes the place of the speed limits, for a robot that keeps apart.
    """

    limit: Callable[[int, Array, Array | None, float], tuple[Array, Array]] | None = None

    def __init__(self, robot: RobotSettings, safe_command: Array | None, resume: str) -> None:
        self.sensor = (robot.pose, None) if robot.pose else (robot.odometry, Odometry)
        self.command_type = TwistStamped if robot.stamped else Twist
        self.judge = PoseJudge(robot, resume)
        self._base = MOBILE[robot.type]([robot], batched=False)
        self._safe = self._base.safe_twist(safe_command)
        self.pose, self._twist = np.zeros(3), np.zeros(3)

    def concerns(self, message: Any) -> bool:
        """Return whether a message is about this robot."""
        return True

    def read(self, message: Any, stamp: int) -> Array:
        """Return the state, or raise InputError with what is wrong with the message."""
        self.pose = self.judge.take(stamp / NANOSECONDS, *parts_of(message))
        return self._base.point(self.pose)

    def command(self, u: Array | None, now: int, age: int) -> tuple[Any, Array | None]:
        """Return the message for u (None is the safe command), and u as limited, if it is."""
        seconds = max(age, 0) / NANOSECONDS
        pose = drive(self.pose, self._twist, age / NANOSECONDS)  # by now
        if self.limit:
            self._twist, shortfall = self.limit(now, pose, u, seconds)
        elif u is not None:
            self._twist, shortfall = self._base.command(pose, u)
        self._twist = self._safe if u is None else self._twist
        limited = u + shortfall if u is not None and shortfall.any() else None
        self.judge.told(self._twist, now / NANOSECONDS)
        twist = Twist()
        twist.linear.x, twist.linear.y, twist.angular.z = self._twist.tolist()
        if self.command_type is Twist:
            return twist, limited
        stamped = TwistStamped(twist=twist)
        stamped.header.frame_id = "base_link"
        write_time(stamped.header.stamp, now)
        return stamped, limited


class JointHardware:
    """Joint states in, an array out."""

    command_type = Float64MultiArray

    def __init__(self, robot: RobotSettings, n: int, safe_input: Array, resume: str) -> None:
        self.sensor = robot.joint_states, JointState
        self.judge = JointJudge(robot, resume)
        self._joints, self._n, self._safe = robot.joints, n, safe_input

    def concerns(self, message: JointState) -> bool:
        """Return whether a message is about these joints, and not some other mechanism's."""
        return not (message.name and set(self._joints).isdisjoint(message.name))

    def read(self, message: JointState, stamp: int) -> Array:
        """Return the state, or raise InputError with what is wrong with the message."""
        x = joint_state(self._joints, self._n, message.name, message.position, message.velocity)
        if not is_finite(x.tolist()):
            raise InputError("it is not finite")
        return self.judge.take(stamp / NANOSECONDS, x)

    def command(self, u: Array | None, now: int, age: int) -> tuple[Any, Array | None]:
        """Return the message for u, where None is the safe command."""
        return Float64MultiArray(data=(self._safe if u is None else u).tolist()), None
