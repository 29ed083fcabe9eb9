"""A robot that moves in any direction. It is never told to turn."""

from __future__ import annotations

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.robots.kinematics.mobile_base import MobileBase


class Holonomic(MobileBase):
    """The regulated point is the robot's own origin."""

    axes = (0, 1, 2)

    def point(self, pose: Array) -> Array:
        return pose[:2]

    def twist(self, velocity: Array) -> Array:
        forward, left = velocity
        return np.array([forward, left, np.zeros_like(forward)])
