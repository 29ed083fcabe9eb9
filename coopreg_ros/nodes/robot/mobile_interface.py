"""A mobile robot's standard topics: its poses as a state, and an input as its twist."""

from __future__ import annotations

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
from coopreg_ros.results.failure_causes import NO_SPEED_LIMIT
from coopreg_ros.robots import MOBILE
from coopreg_ros.runtime.message_metadata import write_time
from coopreg_ros.safety.pose_validator import PoseValidator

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
        self.validator = PoseValidator(robot, resume, MOBILE[robot.type].dimensions)
        self._robot = robot
        self._avoidance = avoidance
        self.warning = NO_SPEED_LIMIT if robot.max_linear is None else None
        self._base = MOBILE[robot.type]([robot], False, setup.plant.delay)
        self._twist = self._safe = self._base.safe_twist(setup.safety.command)
        self._pose = np.zeros(len(self._safe))
        self.safe_message = self._message(self._safe, 0)
        self.command_type = type(self.safe_message)

    def concerns(self, message: Any) -> bool:
        """Return whether a message is about this robot."""
        return True

    def read(self, message: Any, stamp: int) -> Array:
        """Return the state, or raise InputError with what is wrong with the message."""
        self._pose = self.validator.take(stamp / NANOSECONDS, *parts_of(message))
        self._base.sense(stamp / NANOSECONDS, self._pose)
        return self._base.state(self._pose)

    def tell(self, stamp: int, now: int) -> None:
        """Tell the other robots of the last pose."""
        if self._avoidance:
            age = max(now - stamp, 0) / NANOSECONDS
            self._avoidance.send_beacon(stamp, self._base, self._pose, age)

    def command(
        self, u: Array | None, to_goal: Array | None, now: int, age: int, stopped: bool
    ) -> tuple[Any, Array | None]:
        """Return the message for u (None is the safe command), and u as limited, if it is.

        The last pose is ``age`` ns old.
        """
        base = self._base
        seconds = age / NANOSECONDS
        pose = base.dead_reckon(self._pose, self._twist, seconds)
        if self._avoidance:  # It takes every sample, also those at which the robot stands.
            pose_age = max(seconds, 0.0)
            twist, shortfall = self._avoidance.command(now, base, pose, u, to_goal, pose_age)
        elif u is not None:
            twist, shortfall = base.command(pose, u)
        self._twist = self._safe if u is None else twist
        base.record(now / NANOSECONDS, self._twist)
        self.validator.on_command(self._twist, now / NANOSECONDS)
        if u is None:
            return self._message(self._safe, now), None
        if base.dimensions == 3:  # From the common frame into the one that the autopilot takes.
            yaw = pose[-1] if self._robot.frame == "body" else self.validator.frame_yaw
            twist = rotate(twist, -np.array(yaw))
        return self._message(twist, now), u + shortfall if shortfall.any() else None

    def _message(self, values: Array, now: int) -> Any:
        flies = self._base.dimensions == 3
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
