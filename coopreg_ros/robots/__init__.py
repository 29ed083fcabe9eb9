"""The kinematics that make a robot look like a linear plant, a file a type."""

from __future__ import annotations

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.robots.kinematics.drone import Drone
from coopreg_ros.robots.kinematics.holonomic import Holonomic
from coopreg_ros.robots.kinematics.joint_servos import Servos
from coopreg_ros.robots.kinematics.mobile_base import MobileBase
from coopreg_ros.robots.kinematics.unicycle import Unicycle

MOBILE: dict[str, type[MobileBase]] = {"unicycle": Unicycle, "holonomic": Holonomic, "drone": Drone}


def model_of(robot: RobotSettings) -> tuple[Array, Array, Array] | None:
    """Return a robot's A, B and C, unless its user gives them."""
    if robot.type in MOBILE:
        return MOBILE[robot.type].model(robot)
    return Servos.model(robot) if robot.interface else None
