"""What is asked of a mobile robot that does not move, to find out whether it can.

Velocities are those of the regulated point, in m/s and in the common frame. Times are in s.
"""

from __future__ import annotations

import math

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.geometry import rotate
from coopreg_ros.robots.kinematics.mobile_base import MobileBase
from coopreg_ros.safety.following_monitor import HELD_SPEED
from coopreg_ros.safety.frozen_pose import DEAD_BAND

_BRISK = 0.12  # m/s: just beyond the dead band
_USUAL_TURN = 3.0  # rad/s: the top rate that a robot with no max_angular is taken to have
_DRONE_PHASE = 0.8  # s for which a held drone is asked to hover, and then to move
_BASE_PHASE = 2.5  # s for which a slow base is asked to drive, and then to turn as well


class Probe:
    """For one robot, whose top speeds are in m/s and rad/s."""

    def __init__(self, base: MobileBase, max_speed: float, max_turn: float | None) -> None:
        self._base = base
        self._max_speed = max_speed
        self._max_sideways = float(base.lever) * (max_turn or _USUAL_TURN)
        self._sense = 1.0  # forward or backward

    def while_held(self, seconds: float, pose: Array, to_goal: Array) -> Array:
        """Return a slow velocity towards the goal, for a robot that has been held this long."""
        distance = math.hypot(*to_goal)
        direction = to_goal / (distance + 1e-12)
        speed = HELD_SPEED * self._max_speed
        if self._base.dimensions == 3:  # Wind moves it too, so only its answer to a change counts.
            return direction * speed * (int(seconds / _DRONE_PHASE) % 2)
        speed = min(speed, max(distance, _BRISK))  # The goal is at least a second away.
        if not self._max_sideways:
            return direction * speed
        most = HELD_SPEED * self._max_sideways
        side, turning = divmod(int(seconds / _BASE_PHASE), 2)
        if speed < DEAD_BAND[0] and turning:  # That speed may not move it, where a turn does.
            return self._driving(pose, direction * speed, speed, left=most * (-1) ** side)
        return self._driving(pose, direction * min(speed / 2, most), speed)

    def while_stuck(self, pose: Array, u: Array) -> Array:
        """Return u with some driving, since a turn on the spot can be lost in the dead band."""
        if not self._max_sideways:
            return u
        # The turn stays below its limit, which would otherwise slow the whole twist.
        most = min(self._max_sideways, self._max_speed) / 2
        _, left = rotate(u, -self._base.heading(pose))
        return self._driving(pose, u, _BRISK, float(np.clip(left, -most, most)))

    def _driving(self, pose: Array, u: Array, least: float, left: float | None = None) -> Array:
        """Return u with at least this speed along the heading, and maybe another one across it."""
        heading = self._base.heading(pose)
        forward, own_left = rotate(u, -heading)
        if forward * self._sense < -0.2 * math.hypot(*u):  # Noise must not reverse it.
            self._sense = -self._sense
        speed = max(abs(forward), least)
        return rotate(np.array([self._sense * speed, own_left if left is None else left]), heading)
