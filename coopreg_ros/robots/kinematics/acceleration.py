"""How a wheeled robot with limited acceleration takes up its commands, and how it stops.

A twist is (forward, left, turn) in m/s and rad/s. In a batch each array has a last axis of robots.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coopreg_ros.model.common_types import Array

# A robot that is 20% faster than commanded needs 1.44 times the way to stop.
_STOPPING_MARGIN = 1.5
_BRAKING_SHARE = 0.6  # of its acceleration is planned for braking, and the rest left to feedback
_REACTION_TIME = 0.1  # s, for the sampling and the nodes


class Agility(NamedTuple):
    """A robot's accelerations, which may be infinite, and the latency that no one has stated."""

    linear: Array  # m/s²
    angular: Array  # rad/s²
    latency: float = 0.0  # s

    @property
    def ideal(self) -> bool:
        """Whether every robot takes up a command at once."""
        return bool(np.isinf(self.linear).all() and np.isinf(self.angular).all()) and (
            not self.latency
        )

    def ramp(self, twist: Array, target: Array, seconds: float) -> Array:
        """Return the twist that is reached on the way to a target."""
        if seconds <= 0:
            seconds = 1e-12  # An infinite acceleration still takes no time.
        change = target - twist
        forward, left, turn = change
        linear_excess = np.hypot(forward, left) / (self.linear * seconds)
        angular_excess = np.abs(turn) / (self.angular * seconds)
        excess = np.array([linear_excess, linear_excess, angular_excess])
        return np.where(excess > 1, twist + change / np.maximum(excess, 1.0), target)

    def stopping_distance(self, speed: Array) -> Array:
        """Return how far a robot at this speed still goes after a command to stop, in m."""
        return speed * (self.latency + _STOPPING_MARGIN * speed / (2 * self.linear))

    def stopping_angle(self, turn: Array) -> Array:
        """Return how far a robot still turns while it brakes, in rad and with the turn's sign."""
        return _STOPPING_MARGIN * turn * np.abs(turn) / (2 * self.angular)

    def braking_speeds(self, distance: Array, angle: Array) -> tuple[Array, Array]:
        """Return the speed and the turn rate from which a robot stops within these, gently."""
        lag = self.latency + _REACTION_TIME

        def speed(way: Array, acceleration: Array) -> Array:
            """Solve way = v lag + v² / (2 braking) for v."""
            return 2 * way / (lag + np.sqrt(lag**2 + 2 * way / (_BRAKING_SHARE * acceleration)))

        return speed(distance, self.linear), speed(angle, self.angular)
