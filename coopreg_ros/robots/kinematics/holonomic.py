"""A robot that moves in any direction. It is never told to turn."""

from __future__ import annotations

import numpy as np

from coopreg_ros.model.base import Array
from coopreg_ros.robots.kinematics.mobile_base import MobileBase


class Holonomic(MobileBase):
    """The regulated point is the robot's own origin."""

    axes = (0, 1, 2)

    def point(self, pose: Array) -> Array:
        return pose[:2]

    def twist(self, velocity: Array) -> Array:
        return np.array([velocity[0], velocity[1], np.zeros_like(velocity[0])])
