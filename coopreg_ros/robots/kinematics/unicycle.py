"""A robot that drives forward and turns, linearised about a point ahead of its axle."""

from __future__ import annotations

import numpy as np

from coopreg_ros.model.base import Array
from coopreg_ros.robots.kinematics.mobile_base import MobileBase


class Unicycle(MobileBase):
    """The point at distance l ahead moves forward at v and sideways at l times the turn rate."""

    axes = (0, 2)
    keys = (*MobileBase.keys, "lookahead")

    def point(self, pose: Array) -> Array:
        return pose[:2] + self.lookahead * np.array([np.cos(pose[2]), np.sin(pose[2])])

    def twist(self, velocity: Array) -> Array:
        return np.array([velocity[0], np.zeros_like(velocity[0]), velocity[1] / self.lookahead])
