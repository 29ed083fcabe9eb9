"""A robot's standard topics: its sensor messages as a state, and an input as its command."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from coopreg_ros.errors import InputError
from coopreg_ros.model.base import NANOSECONDS, Array, is_finite
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.robots import MOBILE
from coopreg_ros.robots.joints import joint_state
from coopreg_ros.robots.mobile import compose, drive
from coopreg_ros.runtime.wire import write_time


class WheeledHardware:
    """Odometry or a tracked pose in, a twist out."""

    def __init__(self, robot: RobotSettings, safe_command: Array | None) -> None:
        self.sensor = (robot.pose, PoseStamped) if robot.pose else (robot.odometry, Odometry)
        self.command_type = TwistStamped if robot.stamped else Twist
        self._base = MOBILE[robot.type]([robot], batched=False)
        self._safe = self._base.safe_twist(safe_command)
        self._pose, self._twist = np.zeros(3), np.zeros(3)

    def read(self, message: Any) -> Array | None:
        """Return the state, or raise InputError with what is wrong with the message."""
        relative = isinstance(message, Odometry)
        pose = message.pose.pose if relative else message.pose
        point, q = pose.position, pose.orientation
        if not is_finite([point.x, point.y, q.x, q.y, q.z, q.w]):
            raise InputError("it is not finite")
        if math.hypot(q.x, q.y, q.z, q.w) < 1e-6:
            raise InputError("its orientation is all zeros")
        yaw = math.atan2(2 * (q.w * q.z + q.x * q.y), q.w**2 + q.x**2 - q.y**2 - q.z**2)
        read = np.array([point.x, point.y, yaw])
        self._pose = compose(self._base.start, read) if relative else read
        return self._base.point(self._pose)

    def command(self, u: Array | None, now: int, age: int) -> tuple[Any, Array | None]:
        """Return the message for u (None is the safe command), and u as limited, if it is."""
        limited = None
        if u is None:
            self._twist = self._safe
        else:
            pose = drive(self._pose, self._twist, age / NANOSECONDS)  # the heading by now
            self._twist, shortfall = self._base.command(pose, u)
            limited = u + shortfall if shortfall.any() else None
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

    def __init__(self, robot: RobotSettings, n: int, safe_input: Array) -> None:
        self.sensor = robot.joint_states, JointState
        self._joints, self._n, self._safe = robot.joints, n, safe_input

    def read(self, message: JointState) -> Array | None:
        """Return the state, or None for a message about some other mechanism's joints."""
        if message.name and set(self._joints).isdisjoint(message.name):
            return None
        x = joint_state(self._joints, self._n, message.name, message.position, message.velocity)
        if not is_finite(x.tolist()):
            raise InputError("it is not finite")
        return x

    def command(self, u: Array | None, now: int, age: int) -> tuple[Any, Array | None]:
        """Return the message for u, where None is the safe command."""
        return Float64MultiArray(data=(self._safe if u is None else u).tolist()), None
