"""Tells a frozen pose from a robot that stands because its wheels stick.

A *pair* is an array of two magnitudes, (linear, angular): m and rad, or those a second. Times are
in s.
"""

from __future__ import annotations

import math

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.settings import RobotSettings

COASTING_TIME = 1.0  # s for which a robot is taken to go on with a command
# Wheels may stick below 0.08 m/s and run 20% slow. On a track of 16 cm that turns at 1.25 rad/s.
DEAD_BAND = np.array([0.1, 1.25])  # pair: from these commands on, any robot should move
SLOWEST = np.array([0.17, 0.35])  # pair: any robot speeds up faster
_STEERING = 0.4  # rad/s: the turn's dead band while the wheels roll, which is only the driver's
_CREEPING = np.array([0.04, 0.2])  # pair: a slower robot may stop by itself at any time
_RESOLUTION = np.array([0.03, 0.15])  # pair: any sensor should show a larger motion
_BREAKAWAY_TIME = 5.5  # s that wheels may stick while a sluggish driver reverses a turn on the spot
_TREND_TIME = 0.3  # s: a robot is slowing down if it is well below its mean speed over this time
# Factors on frozen_time, since a robot may be slow to start.
_WHILE_MOVING = 1.0
_FROM_REST = 1.5
_FIRST_START = 3.0


def dead_band_of(robot: RobotSettings) -> Array:
    """Return the pair of commands from which this robot must move. Its top speeds must work."""
    limits = np.array([robot.max_linear or np.inf, robot.max_angular or np.inf])
    return np.minimum(DEAD_BAND, 0.9 * limits)


def interval(since: float, now: float) -> float:
    """Return the time that has passed, but no more than a robot goes on with one command."""
    return min(max(now - since, 0.0), COASTING_TIME)


class CommandedMotion:
    """What the robot was commanded to do since its sensor last changed. All arrays are pairs."""

    def __init__(self, robot: RobotSettings) -> None:
        self._frozen_time = robot.frozen_time
        self._sticking = dead_band_of(robot)
        self._speed = np.zeros(2)  # of the command in force
        self._commanded_at = 0.0
        self.has_moved = False  # whether the sensor has yet shown the robot to obey a command
        self.forget()

    def forget(self) -> None:
        """Drop all but the command in force, and ``has_moved``."""
        self.recent_speed = np.zeros(2)  # that the robot may still have: a peak that decays
        self.unseen_travel = np.zeros(2)  # commanded, but not shown by the sensor
        self._driven_time = np.zeros(2)  # s above the dead band without a break, and not shown
        self._time_factor = np.full(2, _FROM_REST if self.has_moved else _FIRST_START)
        self._mean_speed = np.zeros(2)  # as measured
        self._proven = np.full(2, np.inf)  # the command that kept it moving up to the last change
        self._rolls = False  # whether the position changed at the last reading

    def on_command(self, twist: Array, now: float) -> None:
        """Integrate the last command up to now, and put this one in force."""
        elapsed = interval(self._commanded_at, now)
        driven = self._speed >= self._dead_band()
        self.unseen_travel += elapsed * self._speed
        self._driven_time += elapsed * driven
        # The safe command that a freeze causes is no rest, or it would end its own hold.
        resting = ~driven & ~self.frozen()
        if self.has_moved:
            self._time_factor[resting] = _FROM_REST
        self._driven_time[resting] = 0.0
        self._proven[resting] = np.inf

        *velocity, yaw_rate = twist
        self._speed = np.array([math.hypot(*velocity), abs(yaw_rate)])
        self._commanded_at = now
        decay = math.exp(-elapsed / COASTING_TIME)
        self.recent_speed = np.maximum(self._speed, self.recent_speed * decay)

    def on_reading(self, step: Array, elapsed: float) -> None:
        """Start afresh for the position and for the heading, where the reading has changed."""
        changed = step > 0
        self._rolls = bool(changed[0])
        if elapsed:
            speed = step / elapsed
            keeps_speed = speed >= 0.95 * self._mean_speed
            proven = np.where(keeps_speed, np.maximum(self.recent_speed, _CREEPING), np.inf)
            self._proven[changed] = proven[changed]
            self._mean_speed += (self._mean_speed - speed) * math.expm1(-elapsed / _TREND_TIME)
        self.unseen_travel[changed] = 0.0
        self._driven_time[changed] = 0.0
        obeying = changed & (self._speed >= self._dead_band())
        self._time_factor[obeying] = _WHILE_MOVING
        self.has_moved = self.has_moved or bool(obeying.any())

    def frozen(self) -> Array:
        """Return whether the position, and the heading, should have changed by now."""
        patience = self._time_factor * self._frozen_time
        if not self._rolls and np.isinf(self._proven[1]):
            patience[1] = max(patience[1], _BREAKAWAY_TIME)
        return (self._driven_time > patience) & (self.unseen_travel > _RESOLUTION)

    def _dead_band(self) -> Array:
        """Return the commands from which the robot should move, as things stand."""
        linear, angular = np.minimum(self._sticking, self._proven)
        return np.array([linear, min(angular, _STEERING) if self._rolls else angular])
