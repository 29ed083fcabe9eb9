"""A robot that drives forward and turns, linearised about a point ahead of its axle."""

from __future__ import annotations

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.robots.kinematics.mobile_base import MobileBase


class Unicycle(MobileBase):
    """The point at distance l ahead moves forward at v and sideways at l times the turn rate."""

    axes = (0, 2)
    keys = (*MobileBase.keys, "lookahead")

    def point(self, pose: Array) -> Array:
        position, yaw = pose[:2], pose[2]
        return position + self.lookahead * np.array([np.cos(yaw), np.sin(yaw)])

    def twist(self, velocity: Array) -> Array:
        forward, left = velocity
        return np.array([forward, np.zeros_like(forward), left / self.lookahead])
