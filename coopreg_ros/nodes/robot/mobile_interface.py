"""A mobile robot's standard topics: its poses as a state, and an input as its twist."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry

from coopreg_ros.model.common_types import NANOSECONDS, Array
from coopreg_ros.model.geometry import rotate
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.model.topic_names import FRAME
from coopreg_ros.nodes.common.agent_parameters import AgentParameters
from coopreg_ros.nodes.common.pose_subscription import parts_of
from coopreg_ros.results.failure_causes import NO_SPEED_LIMIT, STICKS
from coopreg_ros.robots.real_robot import RealRobot
from coopreg_ros.runtime.message_metadata import write_time

if TYPE_CHECKING:
    from coopreg_ros.nodes.common.collision_avoidance import RobotAvoidance


class MobileInterface:
    """Odometry or a tracked pose in, a twist out. ``resume`` tells a person how to go on."""

    def __init__(
        self,
        robot: RobotSettings,
        setup: AgentParameters,
        resume: str,
        avoidance: RobotAvoidance | None,
    ) -> None:
        self.sensor = (robot.pose, None) if robot.pose else (robot.odometry, Odometry)
        self._real = real = RealRobot(robot, setup.plant.delay, setup.safety.command, resume)
        self.validator = real.validator
        self.monitor = real.monitor
        self.axes = real.axes
        self._robot = robot
        self._avoidance = avoidance
        self._flies = real.base.dimensions == 3
        self.safe_message = self._message(real.safe_twist, 0)
        self.command_type = type(self.safe_message)

    @property
    def warning(self) -> str | None:
        """What a person should know of a robot that is not held."""
        if self._real.sticks:
            return STICKS
        return NO_SPEED_LIMIT if self._robot.max_linear is None else None

    def concerns(self, message: Any) -> bool:
        """Return whether a message is about this robot."""
        return True

    def read(self, message: Any, stamp: int) -> Array:
        """Return the state, or raise InputError with what is wrong with the message."""
        return self._real.read(stamp / NANOSECONDS, *parts_of(message))

    def tell(self, stamp: int, now: int) -> None:
        """Tell the other robots of the last pose."""
        if self._avoidance:
            age = max(now - stamp, 0) / NANOSECONDS
            self._avoidance.send_beacon(stamp, self._real.base, self._real.pose, age)

    def command(
        self, u: Array | None, to_goal: Array | None, now: int, age: int, stopped: bool
    ) -> tuple[Any, Array | None]:
        """Return the message for u (None is the safe command), and u as limited, if it is.

        The last pose is ``age`` ns old.
        """
        seconds = age / NANOSECONDS
        avoidance = None
        if self._avoidance:
            avoidance = partial(self._avoidance.command, now, age=max(seconds, 0.0))
        twist, applied = self._real.command(now / NANOSECONDS, seconds, u, to_goal, avoidance)
        if self._flies and u is not None:  # From the common frame into the autopilot's.
            yaw = self._real.pose[-1] if self._robot.frame == "body" else self.validator.frame_yaw
            twist = rotate(twist, -np.array(yaw))
        return self._message(twist, now), applied

    def _message(self, values: Array, now: int) -> Any:
        flies = self._flies
        *velocity, turn = values.tolist()
        twist = Twist()
        twist.linear.x, twist.linear.y, twist.linear.z = velocity if flies else (*velocity, 0.0)
        twist.angular.z = turn
        if not self._robot.stamped:
            return twist
        stamped = TwistStamped(twist=twist)
        stamped.header.frame_id = FRAME if flies and self._robot.frame == "world" else "base_link"
        write_time(stamped.header.stamp, now)
        return stamped
