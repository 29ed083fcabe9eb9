"""The kinematics of robots of any mix of types, as one batch. Each type does its own sums."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.robots import MOBILE

_ROUND_OFF = 1e-9  # m/s or rad/s


class Twist(NamedTuple):
    """Twists, with an entry a robot."""

    linear: Array  # m/s: forward + j left. A drone's is in the common frame
    climb: Array  # m/s
    turn: Array  # rad/s

    def rows(self, dimensions: int) -> Array:
        """Return the twists as a ``MobileBase`` of two or three dimensions takes them."""
        velocity = self.linear.real, self.linear.imag, self.climb
        return np.array([*velocity[:dimensions], self.turn])


class MixedKinematics:
    """Each array has an entry a robot.

    ``point`` leads from each body to its regulated point, as forward + j left in m.
    """

    def __init__(self, robots: Sequence[RobotSettings]) -> None:
        self.max_turn = np.array([robot.max_angular or np.inf for robot in robots])
        self.flies = np.array([MOBILE[robot.type].dimensions == 3 for robot in robots])
        self.point = np.zeros(len(robots), dtype=complex)
        self._types = []
        for kind in dict.fromkeys(robot.type for robot in robots):
            members = np.flatnonzero([robot.type == kind for robot in robots])
            base = MOBILE[kind]([robots[i] for i in members.tolist()], batched=True)
            x, y, *_ = base.point(np.zeros_like(base.start))
            self.point[members] = x + 1j * y
            self._types.append((base, slice(None) if len(members) == len(robots) else members))

    def twist(self, velocity: Array, climb: Array) -> Twist:
        """Return the twists for the points' velocities in the body frame, within the turn limits.

        The whole twist is scaled, so that the point keeps its direction.
        """
        twist = self._unlimited(velocity, climb)
        scale = 1 / np.maximum(np.abs(twist.turn) / self.max_turn, 1.0)
        return Twist(twist.linear * scale, twist.climb * scale, twist.turn * scale)

    def point_velocity(self, twist: Twist) -> Array:
        """Return the regulated points' horizontal velocities, in the body frame."""
        return twist.linear + 1j * twist.turn * self.point

    def is_feasible(self, twist: Twist) -> Array:
        """Return whether each robot's own kinematics would turn as this twist does."""
        if not twist.turn.any():
            return np.ones(len(twist.turn), dtype=bool)
        own = self._unlimited(self.point_velocity(twist), twist.climb)
        return np.abs(own.turn - twist.turn) + np.abs(own.linear - twist.linear) < _ROUND_OFF

    def _unlimited(self, velocity: Array, climb: Array) -> Twist:
        asked = np.array([velocity.real, velocity.imag, climb])
        linear = np.zeros_like(asked)
        turn = np.zeros(len(climb))
        for base, members in self._types:
            twist = base.twist(asked[: base.dimensions, members])
            linear[: base.dimensions, members] = twist[:-1]
            turn[members] = twist[-1]
        forward, left, up = linear
        return Twist(forward + 1j * left, up, turn)
